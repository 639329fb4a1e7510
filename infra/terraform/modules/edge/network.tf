data "aws_vpc" "default" {
  count   = var.network == null ? 1 : 0
  default = true
}

data "aws_subnets" "default" {
  count = var.network == null ? 1 : 0

  filter {
    name   = "vpc-id"
    values = [data.aws_vpc.default[0].id]
  }
  filter {
    name   = "default-for-az"
    values = ["true"]
  }
  # Not every zone has every instance type.
  filter {
    name   = "availability-zone"
    values = data.aws_ec2_instance_type_offerings.zones.locations
  }
}

data "aws_ec2_instance_type_offerings" "zones" {
  location_type = "availability-zone"

  filter {
    name   = "instance-type"
    values = [local.instance_type]
  }
}

data "aws_ec2_managed_prefix_list" "cloudfront" {
  count = var.cloudfront_only ? 1 : 0
  name  = "com.amazonaws.global.cloudfront.origin-facing"
}

locals {
  vpc_id          = var.network != null ? var.network.vpc_id : data.aws_vpc.default[0].id
  public_subnets  = var.network != null ? var.network.public_subnet_ids : data.aws_subnets.default[0].ids
  private_subnets = try(var.network.private_subnet_ids, null)
  protocol        = var.tls == null ? "HTTP" : "HTTPS"
  port            = var.tls == null ? 80 : 443
  domain          = var.tls == null ? aws_lb.this.dns_name : var.tls.domain
  edge_ports      = { images = 8080, health = 8081 }
}

resource "aws_security_group" "balancer" {
  name_prefix = "${var.name}-balancer-"
  vpc_id      = local.vpc_id
}

resource "aws_security_group" "edges" {
  name_prefix = "${var.name}-edges-"
  vpc_id      = local.vpc_id
}

resource "aws_vpc_security_group_ingress_rule" "visitors" {
  security_group_id = aws_security_group.balancer.id
  cidr_ipv4         = var.cloudfront_only ? null : "0.0.0.0/0"
  prefix_list_id    = one(data.aws_ec2_managed_prefix_list.cloudfront[*].id)
  ip_protocol       = "tcp"
  from_port         = local.port
  to_port           = local.port
}

resource "aws_vpc_security_group_egress_rule" "to_edges" {
  security_group_id            = aws_security_group.balancer.id
  referenced_security_group_id = aws_security_group.edges.id
  ip_protocol                  = "tcp"
  from_port                    = local.edge_ports.images
  to_port                      = local.edge_ports.health
}

resource "aws_vpc_security_group_ingress_rule" "from_balancer" {
  security_group_id            = aws_security_group.edges.id
  referenced_security_group_id = aws_security_group.balancer.id
  ip_protocol                  = "tcp"
  from_port                    = local.edge_ports.images
  to_port                      = local.edge_ports.health
}

resource "aws_vpc_security_group_egress_rule" "to_aws" {
  security_group_id = aws_security_group.edges.id
  cidr_ipv4         = "0.0.0.0/0"
  ip_protocol       = "tcp"
  from_port         = 443
  to_port           = 443
}

resource "aws_vpc_security_group_egress_rule" "to_site" {
  for_each = toset([for port in var.source_ports : tostring(port) if port != 443])

  security_group_id = aws_security_group.edges.id
  cidr_ipv4         = "0.0.0.0/0"
  ip_protocol       = "tcp"
  from_port         = each.key
  to_port           = each.key
}
