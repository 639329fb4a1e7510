locals {
  # Lambda keeps this much of an account's concurrency for functions that reserve none.
  unreserved = 100
  quota      = coalesce(var.account_concurrency, one(data.aws_servicequotas_service_quota.concurrency[*].value))
  secrets    = { for key, value in { signing_key = var.signing_key, source_headers = var.source_headers, sources = var.sources } : key => value if nonsensitive(value != null) }
}

data "aws_servicequotas_service_quota" "concurrency" {
  count = var.account_concurrency == null ? 1 : 0

  service_code = "lambda"
  quota_code   = "L-B99A9384"
}

resource "aws_cloudwatch_log_group" "edge" {
  name              = "/aws/lambda/${var.name}-edge"
  retention_in_days = 30
}

resource "aws_iam_role" "edge" {
  name = "${var.name}-edge-function"
  assume_role_policy = jsonencode({
    Version   = "2012-10-17"
    Statement = [{ Effect = "Allow", Principal = { Service = "lambda.amazonaws.com" }, Action = "sts:AssumeRole" }]
  })
}

resource "aws_iam_role_policy" "edge" {
  for_each = {
    pipeline = var.pipeline_policy
    logs = jsonencode({
      Version   = "2012-10-17"
      Statement = [{ Effect = "Allow", Action = ["logs:CreateLogStream", "logs:PutLogEvents"], Resource = ["${aws_cloudwatch_log_group.edge.arn}:*"] }]
    })
  }

  name   = each.key
  role   = aws_iam_role.edge.id
  policy = each.value
}

resource "aws_lambda_function" "edge" {
  function_name    = "${var.name}-edge"
  role             = aws_iam_role.edge.arn
  runtime          = "provided.al2023"
  handler          = "bootstrap"
  architectures    = [var.architecture]
  filename         = var.zip
  source_code_hash = filebase64sha256(var.zip)
  memory_size      = var.memory_mb
  # Lambda streams the largest answer in 100 s. Every other wait has a shorter limit of its own.
  timeout = 120
  # This is what bounds the bill. It also keeps edges that wait for a rendition from taking the transcoder's places.
  reserved_concurrent_executions = var.concurrency

  environment {
    variables = { for key, value in merge(var.settings, local.secrets) : "FANLIGHT_${upper(key)}" => value }
  }

  lifecycle {
    precondition {
      condition     = local.quota >= var.concurrency + local.unreserved
      error_message = "This account may run ${local.quota} functions at once, and the edge needs ${var.concurrency + local.unreserved}: ${var.concurrency} for itself, and the ${local.unreserved} that Lambda lets nobody reserve. Have the quota \"Concurrent executions\" raised; AWS's usual value is 1000."
    }
  }

  depends_on = [aws_iam_role_policy.edge]
}
