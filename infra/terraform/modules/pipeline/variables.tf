variable "name" {
  description = "Begins the name of every resource."
  type        = string
}

variable "lambda_zip" {
  description = "The function's zip; null makes no function, for those who run fanlight worker."
  type        = string
}

variable "source_bucket" {
  description = "An existing bucket of images; null makes a new one. Every image under source_prefix becomes public. See source_events too."
  type        = string
  default     = null
}

variable "source_url" {
  description = "The URL that a site's images are below, in place of a source bucket. Every image there becomes public."
  type        = string
  default     = null

  validation {
    condition     = var.source_url == null || can(regex("^https?://[^/?#@\\s]+(/[^?#\\s]*)?$", var.source_url))
    error_message = "source_url must be an http:// or https:// URL with no user, password or query. Secrets go in source_headers."
  }
  validation {
    condition     = var.source_url == null || (var.source_bucket == null && var.source_prefix == "" && var.source_kms_key_arn == null)
    error_message = "source_url takes the place of source_bucket, source_prefix and source_kms_key_arn."
  }
}

variable "source_headers" {
  description = "Headers for every request to source_url, such as \"X-Secret: value; Host: example.com\"."
  type        = string
  default     = null
  sensitive   = true

  validation {
    condition     = var.source_headers == null || var.source_url != null
    error_message = "source_headers is for source_url."
  }
}

variable "sources" {
  description = "The text of the setting sources, which may hold headers."
  type        = string
  default     = null
  sensitive   = true
}

variable "source_ca" {
  description = "The PEM text of certificates to trust for source_url, beside the system's."
  type        = string
  default     = null

  validation {
    condition     = var.source_ca == null || (var.source_url != null && can(regex("-----BEGIN CERTIFICATE-----", var.source_ca)))
    error_message = "source_ca is for source_url, and is the text itself: file(\"ca.pem\")."
  }
  validation {
    condition     = var.source_ca == null || !can(regex("PRIVATE KEY", var.source_ca))
    error_message = "source_ca goes into user data, so it must hold no private key."
  }
}

variable "source_is_public" {
  description = "Says that every image under source_prefix is meant to be public, which ends the plan's warning."
  type        = bool
  default     = false
}

variable "source_events" {
  description = "How an existing bucket's events arrive. \"notification\" replaces all the bucket's notification settings; \"sns\" and \"eventbridge\" leave them alone."
  type        = string
  default     = "notification"

  validation {
    condition     = contains(["notification", "sns", "eventbridge"], var.source_events)
    error_message = "source_events must be notification, sns or eventbridge."
  }
  validation {
    condition     = var.source_events == "notification" || var.source_bucket != null
    error_message = "sns and eventbridge are for an existing bucket: set source_bucket."
  }
}

variable "source_topic_arn" {
  description = "The SNS topic that the bucket already notifies, for source_events = \"sns\"."
  type        = string
  default     = null

  validation {
    condition     = (var.source_events == "sns") == (var.source_topic_arn != null)
    error_message = "source_topic_arn and source_events = \"sns\" go together."
  }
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

  validation {
    condition     = length(setintersection([for key in keys(var.settings) : lower(key)], ["source_headers", "sources"])) == 0
    error_message = "Plans show these settings. Use the variables source_headers and sources."
  }
}

variable "architecture" {
  description = "That of lambda_zip: x86_64 or arm64."
  type        = string
  default     = "x86_64"
  nullable    = false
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
  description = "The most transcodes at one time for uploads and misses."
  type        = number
  default     = 10

  validation {
    condition     = var.maximum_concurrency >= 2
    error_message = "Lambda's smallest maximum concurrency is 2."
  }
}

variable "bulk_concurrency" {
  description = "The same for backfills and purges of a prefix. Keep it well under the account's Lambda concurrency, which can be 10 in a new account."
  type        = number
  default     = 6

  validation {
    condition     = var.bulk_concurrency >= 2
    error_message = "Lambda's smallest maximum concurrency is 2."
  }
}

variable "rendition_concurrency" {
  description = "The same for renditions, which visitors wait for."
  type        = number
  default     = 10

  validation {
    condition     = var.rendition_concurrency >= 2
    error_message = "Lambda's smallest maximum concurrency is 2."
  }
}

variable "rendition_days" {
  description = "A rendition that nobody asks for is deleted after at most this many days, and made again when it is next asked for."
  type        = number
  default     = 90

  validation {
    condition     = var.rendition_days >= 1 && floor(var.rendition_days) == var.rendition_days
    error_message = "rendition_days must be a whole number, 1 or more."
  }
}

variable "rendition_gb" {
  description = "The budget for all renditions. Past it the least used are deleted, every six hours."
  type        = number
  default     = 100

  validation {
    condition     = var.rendition_gb > 0
    error_message = "rendition_gb must be above zero."
  }
}

variable "distribution" {
  description = "The CloudFront distribution whose copies the function invalidates."
  type        = object({ id = string, arn = string })
  default     = null
}

variable "iam_delay_seconds" {
  description = "How long a change of the function's policy is given to take effect."
  type        = number
  default     = 15
}

variable "alarm_actions" {
  description = "SNS topics that the alarms notify."
  type        = list(string)
  default     = []
}

variable "alarms_enabled" {
  description = "Make the alarms on the queues and the function."
  type        = bool
  default     = true
}
