output "load_balancer" {
  description = "The load balancer's own name."
  value       = aws_lb.this.dns_name
}

output "domain" {
  description = "The name to reach the edges by."
  value       = local.domain
}

output "url" {
  description = "Where the images are served."
  value       = "${lower(local.protocol)}://${local.domain}"
}

