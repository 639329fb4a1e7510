# What an edge may do, and the secrets that it may read.

locals {
  signs         = nonsensitive(var.signing_key != null)
  sends_headers = nonsensitive(var.source_headers != null || var.sources != null)
}

resource "aws_ssm_parameter" "signing_key" {
  count = local.signs ? 1 : 0

  name  = "/fanlight/${var.name}/signing-key"
  type  = "SecureString"
  value = var.signing_key
}

# Lines for systemd's EnvironmentFile, in whose double quotes only these four need a backslash.
resource "aws_ssm_parameter" "source_headers" {
  count = local.sends_headers ? 1 : 0

  name = "/fanlight/${var.name}/source-headers"
  type = "SecureString"
  value = join("\n", [
    for name, text in { SOURCE_HEADERS = var.source_headers, SOURCES = var.sources } :
    "FANLIGHT_${name}=\"${replace(text, "/([\"\\\\`$])/", "\\$1")}\"" if nonsensitive(text != null)
  ])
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
      Version = "2012-10-17"
      Statement = concat(
        [{ Effect = "Allow", Action = ["s3:GetObject"], Resource = ["${module.programs.arn}/*"] }],
        [for arn in concat(aws_ssm_parameter.signing_key[*].arn, aws_ssm_parameter.source_headers[*].arn) : { Effect = "Allow", Action = ["ssm:GetParameter"], Resource = [arn, "${arn}:*"] }],
      )
    })
    # Session Manager is the way in: there is no SSH. AWS's managed policy would also open all of Parameter Store.
    sessions = jsonencode({
      Version = "2012-10-17"
      Statement = [{
        Effect = "Allow"
        Action = [
          "ssm:UpdateInstanceInformation",
          "ssmmessages:CreateControlChannel",
          "ssmmessages:CreateDataChannel",
          "ssmmessages:OpenControlChannel",
          "ssmmessages:OpenDataChannel",
        ]
        Resource = ["*"]
      }]
    })
  }

  name   = each.key
  role   = aws_iam_role.edge.id
  policy = each.value
}

resource "aws_iam_instance_profile" "edge" {
  name = "${var.name}-edge"
  role = aws_iam_role.edge.name
}
