data "aws_region" "current" {}

data "aws_ssm_parameter" "image" {
  name = "/aws/service/ami-amazon-linux-latest/al2023-ami-kernel-default-${var.architecture}"
}

data "aws_ec2_instance_type" "edge" {
  instance_type = local.instance_type

  lifecycle {
    postcondition {
      condition     = contains(self.supported_architectures, var.architecture)
      error_message = "The programs are for ${var.architecture}, and ${local.instance_type} is not."
    }
  }
}

locals {
  instance_type = coalesce(var.instance_type, var.architecture == "arm64" ? "c7g.large" : "c6a.large")

  own_settings = {
    listen           = "0.0.0.0:${local.edge_ports.images}"
    admin_listen     = "0.0.0.0:${local.edge_ports.health}"
    data             = "/var/cache/fanlight"
    cache_size_bytes = "${var.cache_gb}GB"
    log_format       = "json"
  }
  # A JSON string is a TOML string too.
  settings_file = join("", [for key, value in merge(var.settings, local.own_settings) : "${key} = ${jsonencode(tostring(value))}\n"])

  # What the type can send for ever, without burst credit.
  baseline_gbps = sum(data.aws_ec2_instance_type.edge.network_cards[*].baseline_bandwidth)
}

check "settings_that_the_module_makes" {
  assert {
    condition     = length(setintersection(keys(var.settings), keys(local.own_settings))) == 0
    error_message = "These settings of the edges are ignored: ${join(", ", setintersection(keys(var.settings), keys(local.own_settings)))}. The cache's size is edge_cache_gb."
  }
}

# Holds the image that was the newest at the first apply. Amazon publishes one every few weeks.
resource "terraform_data" "image" {
  input = coalesce(var.ami, nonsensitive(data.aws_ssm_parameter.image.value))
  # A new architecture needs a new image too.
  triggers_replace = [var.ami == null && var.architecture == "arm64" ? "arm64" : var.ami]

  lifecycle {
    ignore_changes = [input]
  }
}

resource "aws_launch_template" "edge" {
  name_prefix   = "${var.name}-edge-"
  image_id      = terraform_data.image.output
  instance_type = local.instance_type
  user_data = base64encode(templatefile("${path.module}/boot.sh.tftpl", {
    region   = data.aws_region.current.name
    binary   = "s3://${module.programs.name}/${aws_s3_object.program.key}"
    sha256   = local.sha256
    settings = base64encode(local.settings_file)
    # With its version, so that a new key is rolled out, and back, like any other change.
    signing_key_parameter    = local.signs ? "${aws_ssm_parameter.signing_key[0].name}:${aws_ssm_parameter.signing_key[0].version}" : ""
    source_headers_parameter = local.sends_headers ? "${aws_ssm_parameter.source_headers[0].name}:${aws_ssm_parameter.source_headers[0].version}" : ""
  }))

  iam_instance_profile {
    name = aws_iam_instance_profile.edge.name
  }
  metadata_options {
    http_tokens = "required"
  }
  # Metrics for each minute, which is what the network's target is given in.
  monitoring {
    enabled = true
  }
  network_interfaces {
    security_groups             = [aws_security_group.edges.id]
    associate_public_ip_address = local.private_subnets == null
  }
  block_device_mappings {
    device_name = "/dev/xvda"

    ebs {
      volume_type = "gp3"
      volume_size = ceil(var.cache_gb * 1.1) + 8
      encrypted   = true
    }
  }
}

resource "aws_autoscaling_group" "edges" {
  name                      = "${var.name}-edge"
  min_size                  = var.instances.min
  max_size                  = var.instances.max
  vpc_zone_identifier       = local.private_subnets != null ? local.private_subnets : local.public_subnets
  target_group_arns         = [aws_lb_target_group.edges.arn]
  health_check_type         = "ELB"
  health_check_grace_period = 180
  # The apply ends only when the URL works.
  min_elb_capacity = 1
  # An account's first group makes the service-linked role, and its first launches fail until that
  # role is ready. Auto Scaling tries again, so the apply only has to wait.
  ignore_failed_scaling_activities = true

  launch_template {
    id      = aws_launch_template.edge.id
    version = aws_launch_template.edge.latest_version
  }
  tag {
    key                 = "Name"
    value               = "${var.name}-edge"
    propagate_at_launch = true
  }

  # Later versions arrive by terraform_data.roll_out.
  lifecycle {
    ignore_changes = [launch_template[0].version]
  }

  depends_on = [aws_iam_role_policy.edge, aws_lb_listener.images, aws_vpc_security_group_egress_rule.to_aws, aws_vpc_security_group_egress_rule.to_site]
}

resource "aws_autoscaling_policy" "cpu" {
  name                   = "cpu"
  autoscaling_group_name = aws_autoscaling_group.edges.name
  policy_type            = "TargetTrackingScaling"

  target_tracking_configuration {
    target_value = 50

    predefined_metric_specification {
      predefined_metric_type = "ASGAverageCPUUtilization"
    }
  }
}

# Hits fill the network long before the CPU. The group grows when either policy asks, and shrinks when both do.
resource "aws_autoscaling_policy" "network" {
  name                   = "network"
  autoscaling_group_name = aws_autoscaling_group.edges.name
  policy_type            = "TargetTrackingScaling"

  target_tracking_configuration {
    # Half the baseline, in bytes a minute.
    target_value = floor(local.baseline_gbps * 1e9 / 8 * 60 / 2)

    predefined_metric_specification {
      predefined_metric_type = "ASGAverageNetworkOut"
    }
  }
}
