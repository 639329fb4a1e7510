variable "name" {
  description = "Begins the name of every resource."
  type        = string
}

variable "lambda_zip" {
  description = "The function's zip; null makes no function, for those who run fanlight worker."
  type        = string
}

variable "source_bucket" {
  description = "An existing bucket of images; null makes a new one. Terraform then owns that bucket's notification settings, and replaces any that it has."
  type        = string
  default     = null
}

variable "source_prefix" {
  description = "The folder of the source bucket to serve."
  type        = string
  default     = ""
}

variable "source_kms_key_arn" {
  description = "The KMS key of an existing source bucket, if it has its own."
  type        = string
  default     = null
}

variable "settings" {
  description = "Fanlight's settings for the function."
  type        = map(string)
  default     = {}
}

variable "memory_mb" {
  description = "The function's memory. 1769 is one vCPU, and new accounts are often capped at 3008."
  type        = number
  default     = 3008
}

variable "timeout_seconds" {
  description = "The function's timeout. Work that does not fit is handed to a new job."
  type        = number
  default     = 300
}

variable "maximum_concurrency" {
  description = "The most transcodes at one time."
  type        = number
  default     = 10

  validation {
    condition     = var.maximum_concurrency >= 2
    error_message = "Lambda's smallest maximum concurrency is 2."
  }
}

variable "alarm_actions" {
  description = "SNS topics that the alarms notify."
  type        = list(string)
  default     = []
}

variable "alarms_enabled" {
  description = "Make the alarms on dead letters and on the age of the queue."
  type        = bool
  default     = true
}
