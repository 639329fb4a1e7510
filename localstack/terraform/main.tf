# The pipeline module, on an emulator.

variable "endpoint" {
  description = "The emulator's URL."
  type        = string
}

variable "lambda_zip" {
  description = "The function's zip, for an emulator that can run it."
  type        = string
  default     = null
}

variable "source_bucket" {
  description = "An existing source bucket."
  type        = string
  default     = null
}

variable "source_url" {
  description = "A site, in place of a source bucket."
  type        = string
  default     = null
}

variable "source_headers" {
  description = "Headers for every request to that site."
  type        = string
  default     = null
  sensitive   = true
}

variable "sources" {
  description = "The text of the setting sources, which may hold headers."
  type        = string
  default     = null
  sensitive   = true
}

variable "source_prefix" {
  description = "The folder of the source bucket to serve."
  type        = string
  default     = ""
}

variable "source_events" {
  description = "How an existing bucket's events arrive."
  type        = string
  default     = "notification"
}

variable "source_topic_arn" {
  description = "The topic that an existing bucket notifies."
  type        = string
  default     = null
}

variable "settings" {
  description = "Fanlight's settings for the function."
  type        = map(string)
  default     = {}
}

provider "aws" {
  region                  = "us-east-1"
  access_key              = "test"
  secret_key              = "test"
  s3_use_path_style       = true
  skip_metadata_api_check = true

  endpoints {
    cloudwatch = var.endpoint
    events     = var.endpoint
    iam        = var.endpoint
    lambda     = var.endpoint
    logs       = var.endpoint
    s3         = var.endpoint
    s3control  = var.endpoint
    sns        = var.endpoint
    sqs        = var.endpoint
    sts        = var.endpoint
  }
}

module "pipeline" {
  source = "../../infra/terraform/modules/pipeline"

  name             = "fanlight"
  lambda_zip       = var.lambda_zip
  source_bucket    = var.source_bucket
  source_url       = var.source_url
  source_headers   = var.source_headers
  sources          = var.sources
  source_prefix    = var.source_prefix
  source_events    = var.source_events
  source_topic_arn = var.source_topic_arn
  settings         = var.settings
  # All the functions share one machine.
  bulk_concurrency  = 2
  iam_delay_seconds = 0
  # ministack, the emulator that runs the zip, reads an alarm back without most of its fields, which
  # Terraform would take for drift. The alarms are made, and checked for drift, on LocalStack.
  alarms_enabled = var.lambda_zip == null
}

output "environment" {
  description = "The variables that name the pipeline."
  value       = module.pipeline.environment
}

output "edge_policy" {
  description = "The IAM policy that an edge needs."
  value       = module.pipeline.edge_policy
}

output "settings_file" {
  description = "The same, as a fanlight.toml."
  value       = join("", [for key, value in module.pipeline.settings : "${key} = ${jsonencode(value)}\n"])
}

