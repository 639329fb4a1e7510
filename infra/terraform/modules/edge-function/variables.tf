variable "name" {
  description = "Begins the name of every resource."
  type        = string
}

variable "zip" {
  description = "The zip of edge-router."
  type        = string
}

variable "architecture" {
  description = "That of the zip: x86_64 or arm64."
  type        = string
  default     = "x86_64"
  nullable    = false
}

variable "settings" {
  description = "Fanlight's settings."
  type        = map(string)

  validation {
    condition     = length(setintersection([for key in keys(var.settings) : lower(key)], ["signing_key", "source_headers", "sources"])) == 0
    error_message = "Plans show these settings. Use the variables signing_key, source_headers and sources."
  }
}

variable "signing_key" {
  description = "The secret that URLs are signed with."
  type        = string
  default     = null
  sensitive   = true
}

variable "source_headers" {
  description = "Headers for every request to the site that is the source."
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

variable "pipeline_policy" {
  description = "The pipeline module's edge_policy."
  type        = string
}

variable "distribution" {
  description = "The one CloudFront distribution that may call it."
  type        = object({ arn = string })
  default     = null
}

variable "memory_mb" {
  description = "Its memory, which also sets its CPU."
  type        = number
}

variable "concurrency" {
  description = "The most requests at one time. More get 429."
  type        = number

  validation {
    condition     = var.concurrency >= 1 && floor(var.concurrency) == var.concurrency
    error_message = "The edge's concurrency must be a whole number, 1 or more."
  }
}

variable "account_concurrency" {
  description = "The account's quota of functions at one time; null asks Service Quotas."
  type        = number
  default     = null
}

variable "streams" {
  description = "Add a URL that streams, for answers above 4.7 MB."
  type        = bool
}

variable "alarm_actions" {
  description = "SNS topics that the alarms notify."
  type        = list(string)
  default     = []
}
