mock_provider "aws" {
  mock_data "aws_subnets" {
    defaults = { ids = ["subnet-1", "subnet-2"] }
  }
  mock_resource "aws_lb" {
    defaults = { arn = "arn:aws:elasticloadbalancing:us-east-1:000000000000:loadbalancer/app/test/1", dns_name = "balancer.example" }
  }
  mock_resource "aws_lb_target_group" {
    defaults = { arn = "arn:aws:elasticloadbalancing:us-east-1:000000000000:targetgroup/test/1" }
  }
  mock_data "aws_ssm_parameter" {
    defaults = { value = "ami-first" }
  }
  mock_resource "aws_ssm_parameter" {
    defaults = { arn = "arn:aws:ssm:us-east-1:000000000000:parameter/key", version = 3 }
  }
  mock_data "aws_ec2_instance_type" {
    defaults = {
      supported_architectures = ["x86_64"]
      network_cards           = [{ baseline_bandwidth = 0.8, peak_bandwidth = 12.5, index = 0, maximum_interfaces = 3, performance = "" }]
    }
  }
  mock_resource "aws_lb_listener" {
    defaults = { arn = "arn:aws:elasticloadbalancing:us-east-1:000000000000:listener/app/test/1/1" }
  }
  # At the first version there is nothing to roll out, so the AWS CLI is never run.
  mock_resource "aws_launch_template" {
    defaults = { id = "lt-1", latest_version = 1 }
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
  assert {
    condition     = !anytrue([for policy in aws_iam_role_policy.edge : strcontains(policy.policy, "ssm:GetParameter")])
    error_message = "An edge can read Parameter Store."
  }
  assert {
    condition     = startswith(aws_s3_object.program.key, filesha256(var.binary)) && strcontains(base64decode(aws_launch_template.edge.user_data), aws_s3_object.program.key)
    error_message = "An instance does not fetch the program by its hash."
  }
  assert {
    condition     = aws_autoscaling_policy.network.target_tracking_configuration[0].target_value == 50e6 * 60
    error_message = "Half of 0.8 Gbit/s is 50 MB a second."
  }
  assert {
    condition     = aws_autoscaling_group.edges.ignore_failed_scaling_activities && length(aws_autoscaling_group.edges.instance_refresh) == 0
    error_message = "A first launch that fails would end the apply, or the provider would start a refresh of its own."
  }
}

run "a_newer_image_changes_nothing" {
  override_data {
    target = data.aws_ssm_parameter.image
    values = { value = "ami-newer" }
  }

  assert {
    condition     = aws_launch_template.edge.image_id == "ami-first"
    error_message = "The fleet would be replaced unasked."
  }
}

run "an_image_a_cache_size_and_a_signing_key_reach_the_edges" {
  variables {
    ami         = "ami-chosen"
    cache_gb    = 100
    signing_key = "0123456789abcdef"
  }

  assert {
    condition     = aws_launch_template.edge.image_id == "ami-chosen"
    error_message = "The image that was asked for is not used."
  }
  assert {
    condition     = strcontains(local.settings_file, "cache_size_bytes = \"100GB\"") && aws_launch_template.edge.block_device_mappings[0].ebs[0].volume_size > 110
    error_message = "The cache or its disk has another size."
  }
  assert {
    condition = (
      aws_ssm_parameter.signing_key[0].type == "SecureString" &&
      strcontains(base64decode(aws_launch_template.edge.user_data), "'/fanlight/test/signing-key:3'") &&
      !strcontains("${base64decode(aws_launch_template.edge.user_data)}${local.settings_file}", "0123456789abcdef")
    )
    error_message = "The key does not come from Parameter Store alone."
  }
  assert {
    condition = flatten([
      for statement in jsondecode(aws_iam_role_policy.edge["boot"].policy).Statement : statement.Resource if contains(statement.Action, "ssm:GetParameter")
    ]) == [aws_ssm_parameter.signing_key[0].arn, "${aws_ssm_parameter.signing_key[0].arn}:*"]
    error_message = "An edge cannot read its key, or can read more."
  }
}

run "a_sites_headers_come_from_parameter_store_and_its_port_is_open" {
  variables {
    source_headers = "X-Secret: \"open\\se$ame\""
    source_ports   = [443, 8080]
  }

  assert {
    condition = (
      aws_ssm_parameter.source_headers[0].type == "SecureString" &&
      aws_ssm_parameter.source_headers[0].value == "FANLIGHT_SOURCE_HEADERS=\"X-Secret: \\\"open\\\\se\\$ame\\\"\"" &&
      strcontains(aws_iam_role_policy.edge["boot"].policy, aws_ssm_parameter.source_headers[0].arn)
    )
    error_message = "An edge cannot read the headers, or systemd would change them."
  }
  assert {
    condition = (
      strcontains(base64decode(aws_launch_template.edge.user_data), "'/fanlight/test/source-headers:3'") &&
      !strcontains("${base64decode(aws_launch_template.edge.user_data)}${local.settings_file}", "X-Secret")
    )
    error_message = "The headers do not come from Parameter Store alone."
  }
  assert {
    condition     = [for rule in aws_vpc_security_group_egress_rule.to_site : rule.to_port] == [8080]
    error_message = "The edges cannot reach the site, or a rule is made twice."
  }
}

run "mounts_come_from_parameter_store_too" {
  variables {
    sources = "{\"cms/\":{\"url\":\"https://cms.example/\"}}"
  }

  assert {
    condition = (
      aws_ssm_parameter.source_headers[0].value == "FANLIGHT_SOURCES=\"${replace(var.sources, "\"", "\\\"")}\"" &&
      !strcontains("${base64decode(aws_launch_template.edge.user_data)}${local.settings_file}", "cms.example")
    )
    error_message = "The mounts do not come from Parameter Store alone."
  }
}

run "a_secret_among_the_settings_is_refused" {
  command = plan

  variables {
    settings = { signing_key = "0123456789abcdef" }
  }

  expect_failures = [var.settings]
}

run "an_arm_type_is_refused_and_an_ignored_setting_is_named" {
  command = plan

  variables {
    settings = { cache_size_bytes = "1GB" }
  }
  override_data {
    target = data.aws_ec2_instance_type.edge
    values = { supported_architectures = ["arm64"] }
  }

  expect_failures = [data.aws_ec2_instance_type.edge, check.settings_that_the_module_makes]
}

run "an_arm64_fleet_gets_its_own_type_and_a_new_image" {
  variables {
    architecture = "arm64"
  }
  override_data {
    target = data.aws_ec2_instance_type.edge
    values = {
      supported_architectures = ["arm64"]
      network_cards           = [{ baseline_bandwidth = 0.9, peak_bandwidth = 12.5, index = 0, maximum_interfaces = 3, performance = "" }]
    }
  }
  override_data {
    target = data.aws_ssm_parameter.image
    values = { value = "ami-for-arm64" }
  }

  assert {
    condition = (
      endswith(data.aws_ssm_parameter.image.name, "-arm64") &&
      aws_launch_template.edge.image_id == "ami-for-arm64" && aws_launch_template.edge.instance_type == "c7g.large"
    )
    error_message = "The fleet would start x86-64's image or type."
  }
}

run "tls_behind_cloudfront_in_private_subnets" {
  variables {
    tls             = { certificate_arn = "arn:aws:acm:us-east-1:000000000000:certificate/1", domain = "origin.example" }
    network         = { vpc_id = "vpc-1", public_subnet_ids = ["subnet-1", "subnet-2"], private_subnet_ids = ["subnet-3"] }
    cloudfront_only = true
    origin_header   = { name = "X-Origin", value = "secret" }
  }

  assert {
    condition     = output.url == "https://origin.example" && aws_lb_listener.images.port == 443
    error_message = "TLS is not in use."
  }
  assert {
    condition     = aws_vpc_security_group_ingress_rule.visitors.cidr_ipv4 == null && aws_autoscaling_group.edges.vpc_zone_identifier == toset(["subnet-3"])
    error_message = "The edges can be reached past CloudFront."
  }
  assert {
    condition = (
      one(aws_lb_listener_rule.our_distribution[0].condition).http_header[0].values == toset(["secret"]) &&
      aws_lb_listener_rule.our_distribution[0].priority < aws_lb_listener_rule.everyone_else[0].priority &&
      aws_lb_listener_rule.everyone_else[0].action[0].fixed_response[0].status_code == "403"
    )
    error_message = "A stranger's distribution can reach the edges."
  }
}

run "an_outage_that_the_balancer_answers_rings_an_alarm" {
  assert {
    condition = [
      for metric in flatten(aws_cloudwatch_metric_alarm.errors.metric_query[*].metric) : keys(metric.dimensions) if metric.metric_name == "HTTPCode_ELB_5XX_Count"
    ] == [tolist(["LoadBalancer"])]
    error_message = "The balancer's own errors, which have no target group, are not counted."
  }
  assert {
    condition     = aws_cloudwatch_metric_alarm.absent[0].treat_missing_data == "breaching"
    error_message = "A fleet with no instance would be taken for healthy."
  }
}
