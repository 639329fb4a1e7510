data "aws_partition" "current" {}
data "aws_region" "current" {}

data "aws_ssm_parameter" "image" {
  name = "/aws/service/ami-amazon-linux-latest/al2023-ami-kernel-default-x86_64"
}

locals {
  settings = merge(var.settings, {
    listen           = "0.0.0.0:${local.edge_ports.images}"
    admin_listen     = "0.0.0.0:${local.edge_ports.health}"
    data             = "/var/cache/fanlight"
    cache_size_bytes = "${var.cache_gb}GB"
    log_format       = "json"
  })
  # A JSON string is a TOML string too.
  settings_file = join("", [for key, value in local.settings : "${key} = ${jsonencode(tostring(value))}\n"])
}

# Not the variants bucket: the function can write there, and it decodes strangers' files.
module "programs" {
  source = "../bucket"

  prefix     = "${var.name}-programs-"
  disposable = true
}

resource "aws_s3_object" "binary" {
  bucket      = module.programs.name
  key         = "edge-router"
  source      = var.binary
  source_hash = filesha256(var.binary)
}

resource "aws_iam_role" "edge" {
  name = "${var.name}-edge"
  assume_role_policy = jsonencode({
    Version   = "2012-10-17"
    Statement = [{ Effect = "Allow", Principal = { Service = "ec2.amazonaws.com" }, Action = "sts:AssumeRole" }]
  })
}

resource "aws_iam_role_policy" "edge" {
  for_each = {
    pipeline = var.pipeline_policy
    boot = jsonencode({
      Version   = "2012-10-17"
      Statement = [{ Effect = "Allow", Action = "s3:GetObject", Resource = "${module.programs.arn}/${aws_s3_object.binary.key}" }]
    })
  }

  name   = each.key
  role   = aws_iam_role.edge.id
  policy = each.value
}

# Session Manager is the way in: there is no SSH.
resource "aws_iam_role_policy_attachment" "sessions" {
  role       = aws_iam_role.edge.name
  policy_arn = "arn:${data.aws_partition.current.partition}:iam::aws:policy/AmazonSSMManagedInstanceCore"
}

resource "aws_iam_instance_profile" "edge" {
  name = "${var.name}-edge"
  role = aws_iam_role.edge.name
}

resource "aws_launch_template" "edge" {
  name_prefix   = "${var.name}-edge-"
  image_id      = nonsensitive(data.aws_ssm_parameter.image.value)
  instance_type = var.instance_type
  user_data = base64encode(templatefile("${path.module}/boot.sh.tftpl", {
    region   = data.aws_region.current.name
    binary   = "s3://${module.programs.name}/${aws_s3_object.binary.key}"
    sha256   = filesha256(var.binary)
    settings = base64encode(local.settings_file)
  }))

  iam_instance_profile {
    name = aws_iam_instance_profile.edge.name
  }
  metadata_options {
    http_tokens = "required"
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

  launch_template {
    id      = aws_launch_template.edge.id
    version = aws_launch_template.edge.latest_version
  }
  instance_refresh {
    strategy = "Rolling"

    preferences {
      min_healthy_percentage = 100
      max_healthy_percentage = 200
    }
  }
  tag {
    key                 = "Name"
    value               = "${var.name}-edge"
    propagate_at_launch = true
  }

  depends_on = [aws_iam_role_policy.edge, aws_lb_listener.images, aws_vpc_security_group_egress_rule.to_aws]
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
