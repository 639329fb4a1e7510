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

provider "aws" {
  region                  = "us-east-1"
  access_key              = "test"
  secret_key              = "test"
  s3_use_path_style       = true
  skip_metadata_api_check = true

  endpoints {
    cloudwatch = var.endpoint
    iam        = var.endpoint
    lambda     = var.endpoint
    logs       = var.endpoint
    s3         = var.endpoint
    s3control  = var.endpoint
    sqs        = var.endpoint
    sts        = var.endpoint
  }
}

module "pipeline" {
  source = "../../infra/terraform/modules/pipeline"

  name          = "fanlight"
  lambda_zip    = var.lambda_zip
  source_bucket = var.source_bucket
  # ministack, the emulator that runs the zip, reads an alarm back without most of its fields, which
  # Terraform would take for drift. The alarms are made, and checked for drift, on LocalStack.
  alarms_enabled = var.lambda_zip == null
}

output "environment" {
  description = "The variables that name the pipeline."
  value       = module.pipeline.environment
}

output "settings_file" {
  description = "The same, as a fanlight.toml."
  value       = join("", [for key, value in module.pipeline.settings : "${key} = ${jsonencode(value)}\n"])
}

