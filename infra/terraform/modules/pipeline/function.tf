locals {
  functions = var.lambda_zip == null ? 0 : 1
  secrets   = { for key, value in { source_headers = var.source_headers, sources = var.sources } : key => value if nonsensitive(value != null) }
  # Not in local.settings: the edges take those, and the distribution waits for the edges.
  cdn = var.distribution == null ? {} : { cdn_distribution = var.distribution.id }
}

resource "aws_cloudwatch_log_group" "function" {
  count = local.functions

  name              = "/aws/lambda/${var.name}-transcoder"
  retention_in_days = 30
}

resource "aws_iam_role" "function" {
  count = local.functions

  name = "${var.name}-transcoder"
  assume_role_policy = jsonencode({
    Version   = "2012-10-17"
    Statement = [{ Effect = "Allow", Principal = { Service = "lambda.amazonaws.com" }, Action = "sts:AssumeRole" }]
  })
}

resource "aws_iam_role_policy" "function" {
  count = local.functions

  name = "transcode"
  role = aws_iam_role.function[0].id
  policy = jsonencode({
    Version = "2012-10-17"
    Statement = concat(local.worker_statements, [
      { Effect = "Allow", Action = ["logs:CreateLogStream", "logs:PutLogEvents"], Resource = ["${aws_cloudwatch_log_group.function[0].arn}:*"] },
    ])
  })
}

# IAM takes some seconds to reach S3 and SQS, and the self-test is not retried.
resource "terraform_data" "policy_in_effect" {
  count = local.functions

  triggers_replace = aws_iam_role_policy.function[0].policy

  provisioner "local-exec" {
    command = "sleep ${var.iam_delay_seconds}"
  }
}

resource "aws_lambda_function" "transcoder" {
  count = local.functions

  function_name    = "${var.name}-transcoder"
  role             = aws_iam_role.function[0].arn
  runtime          = "provided.al2023"
  handler          = "bootstrap"
  architectures    = [var.architecture]
  filename         = var.lambda_zip
  source_code_hash = filebase64sha256(var.lambda_zip)
  memory_size      = var.memory_mb
  timeout          = var.timeout_seconds

  environment {
    variables = { for key, value in merge(var.settings, local.settings, local.cdn, local.secrets) : "FANLIGHT_${upper(key)}" => value }
  }

  depends_on = [terraform_data.policy_in_effect]
}

# A job that waits for another's lease queues itself again, and Lambda would stop such a chain at
# its sixteenth link. Every chain ends when the lease does.
resource "aws_lambda_function_recursion_config" "transcoder" {
  count = local.functions

  function_name  = aws_lambda_function.transcoder[0].function_name
  recursive_loop = "Allow"
}

resource "aws_lambda_event_source_mapping" "queues" {
  for_each = {
    for queue, limit in { jobs = var.maximum_concurrency, bulk = var.bulk_concurrency, renditions = var.rendition_concurrency, best = 2 } :
    queue => limit if local.functions == 1
  }

  event_source_arn = local.queues[each.key].arn
  function_name    = aws_lambda_function.transcoder[0].arn
  # One transcode fills the function's CPU, so a larger batch would only make images wait.
  batch_size              = 1
  function_response_types = ["ReportBatchItemFailures"]

  # Unlike reserved concurrency, this is open to new accounts, and it throttles no message into the dead-letter queue.
  scaling_config {
    maximum_concurrency = each.value
  }
}

moved {
  from = aws_lambda_event_source_mapping.jobs[0]
  to   = aws_lambda_event_source_mapping.queues["jobs"]
}

# A function error fails the apply, with the checks that failed and their causes.
resource "aws_lambda_invocation" "self_test" {
  count = local.functions

  function_name = aws_lambda_function.transcoder[0].function_name
  input         = jsonencode({ fanlight = "self-test" })
  triggers = {
    code     = aws_lambda_function.transcoder[0].source_code_hash
    settings = sha256(jsonencode([aws_lambda_function.transcoder[0].environment, var.memory_mb, var.timeout_seconds]))
    policy   = sha256(aws_iam_role_policy.function[0].policy)
  }
}
