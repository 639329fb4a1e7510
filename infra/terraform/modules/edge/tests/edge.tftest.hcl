mock_provider "aws" {
  mock_data "aws_partition" {
    defaults = { partition = "aws" }
  }
  mock_data "aws_subnets" {
    defaults = { ids = ["subnet-1", "subnet-2"] }
  }
  mock_resource "aws_lb" {
    defaults = { arn = "arn:aws:elasticloadbalancing:us-east-1:000000000000:loadbalancer/app/test/1", dns_name = "balancer.example" }
  }
  mock_resource "aws_lb_target_group" {
    defaults = { arn = "arn:aws:elasticloadbalancing:us-east-1:000000000000:targetgroup/test/1" }
  }
  mock_resource "aws_launch_template" {
    defaults = { id = "lt-1" }
  }
}

variables {
  name = "test"
  # Any file will do for a hash.
  binary          = "versions.tf"
  pipeline_policy = "{}"
  settings        = { source_prefix = "it's \"$(here)\"/" }
}

run "plain_http_in_the_default_vpc" {
  assert {
    condition     = output.url == "http://balancer.example" && aws_vpc_security_group_ingress_rule.visitors.cidr_ipv4 == "0.0.0.0/0"
    error_message = "Visitors cannot reach the balancer."
  }
  assert {
    condition     = !strcontains(base64decode(aws_launch_template.edge.user_data), "$(here)") && strcontains(local.settings_file, "source_prefix = \"it's \\\"$(here)\\\"/\"\n")
    error_message = "A setting reaches the shell, or is not quoted."
  }
}

run "tls_behind_cloudfront_in_private_subnets" {
  variables {
    tls             = { certificate_arn = "arn:aws:acm:us-east-1:000000000000:certificate/1", domain = "origin.example" }
    network         = { vpc_id = "vpc-1", public_subnet_ids = ["subnet-1", "subnet-2"], private_subnet_ids = ["subnet-3"] }
    cloudfront_only = true
  }

  assert {
    condition     = output.url == "https://origin.example" && aws_lb_listener.images.port == 443
    error_message = "TLS is not in use."
  }
  assert {
    condition     = aws_vpc_security_group_ingress_rule.visitors.cidr_ipv4 == null && aws_autoscaling_group.edges.vpc_zone_identifier == toset(["subnet-3"])
    error_message = "The edges can be reached past CloudFront."
  }
}
