variable "region" {
  description = "The AWS region."
  type        = string
}

variable "name" {
  description = "Begins the name of every resource."
  type        = string
  default     = "fanlight"

  validation {
    condition     = can(regex("^[a-z][a-z0-9-]{1,22}[a-z0-9]$", var.name))
    error_message = "The name must be 3 to 24 lower-case letters, digits and hyphens."
  }
}

variable "dist" {
  description = "The folder that scripts/package wrote."
  type        = string
  default     = "../../dist"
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

variable "function_settings" {
  description = "Fanlight's settings for the function, such as { target = 75 }."
  type        = map(string)
  default     = {}
}

variable "function_memory_mb" {
  description = "The function's memory, which also sets its CPU."
  type        = number
  default     = 3008
}

variable "maximum_concurrency" {
  description = "The most transcodes at one time."
  type        = number
  default     = 10
}

variable "alarm_actions" {
  description = "SNS topics that the alarms notify."
  type        = list(string)
  default     = []
}

variable "edge_enabled" {
  description = "Run a fleet of edges behind a load balancer."
  type        = bool
  default     = true
}

variable "edge_settings" {
  description = "Fanlight's settings for the edges."
  type        = map(string)
  default     = {}
}

variable "edge_instance_type" {
  description = "An x86-64 instance type."
  type        = string
  default     = "c6a.large"
}

variable "edge_instances" {
  description = "The size of the fleet."
  type        = object({ min = number, max = number })
  default     = { min = 2, max = 6 }
}

variable "network" {
  description = "Where the edges run; null is the default VPC. Private subnets need a route to S3 and SQS."
  type        = object({ vpc_id = string, public_subnet_ids = list(string), private_subnet_ids = optional(list(string)) })
  default     = null
}

variable "edge_tls" {
  description = "An ACM certificate for the load balancer, and a name on it that you point there."
  type        = object({ certificate_arn = string, domain = string })
  default     = null
}

variable "cdn_enabled" {
  description = "Put CloudFront in front of the edges."
  type        = bool
  default     = false

  validation {
    condition     = !var.cdn_enabled || var.edge_enabled
    error_message = "The CDN needs edge_enabled."
  }
}

variable "cdn_tls" {
  description = "An ACM certificate in us-east-1 for CloudFront, and its names."
  type        = object({ certificate_arn = string, domains = list(string) })
  default     = null
}

