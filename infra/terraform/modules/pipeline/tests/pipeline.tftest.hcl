mock_provider "aws" {
  mock_data "aws_partition" {
    defaults = { partition = "aws" }
  }
  mock_resource "aws_iam_role" {
    defaults = { arn = "arn:aws:iam::000000000000:role/test" }
  }
  mock_resource "aws_sqs_queue" {
    defaults = { arn = "arn:aws:sqs:us-east-1:000000000000:test" }
  }
  mock_resource "aws_lambda_function" {
    defaults = { arn = "arn:aws:lambda:us-east-1:000000000000:function:test" }
  }
}

variables {
  name = "test"
  # Any file will do for a hash.
  lambda_zip = "versions.tf"
}

run "an_existing_bucket_is_only_read" {
  variables {
    source_bucket = "photos"
    source_prefix = "/up loads"
    settings      = { target = 75 }
  }

  assert {
    condition     = length(module.sources) == 0 && aws_s3_bucket_notification.sources.queue[0].filter_prefix == "up+loads/"
    error_message = "The existing bucket is not used, or its filter is not form-encoded."
  }
  assert {
    condition = toset(flatten([
      for statement in concat(jsondecode(aws_iam_role_policy.function[0].policy).Statement, jsondecode(output.edge_policy).Statement) :
      statement.Action if anytrue([for resource in statement.Resource : strcontains(resource, ":::photos") || resource == "*"])
    ])) == toset(["s3:GetObject", "s3:ListBucket"])
    error_message = "Something can do more to the sources than read them."
  }
  assert {
    condition     = !strcontains(output.edge_policy, "Put") && !strcontains(output.edge_policy, "Delete")
    error_message = "An edge can write."
  }
  assert {
    condition     = aws_lambda_function.transcoder[0].environment[0].variables.FANLIGHT_TARGET == "75" && output.environment.FANLIGHT_SOURCE_PREFIX == "up loads/"
    error_message = "Settings do not reach the function."
  }
  assert {
    condition     = aws_sqs_queue.jobs.visibility_timeout_seconds == 6 * aws_lambda_function.transcoder[0].timeout
    error_message = "A message could come back while its job still runs."
  }
}

run "workers_need_no_function" {
  variables {
    lambda_zip = null
  }

  assert {
    condition     = length(aws_lambda_function.transcoder) == 0 && length(module.sources) == 1
    error_message = "Expected a new source bucket and no function."
  }
}
