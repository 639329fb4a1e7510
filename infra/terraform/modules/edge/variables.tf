variable "name" {
  description = "Begins the name of every resource."
  type        = string
}

variable "binary" {
  description = "The edge-router program."
  type        = string
}

variable "settings" {
  description = "Fanlight's settings, the pipeline's among them. They go into user data, so they must hold no secret."
  type        = map(string)

  validation {
    condition     = !anytrue([for key in keys(var.settings) : contains(["signing_key", "source_headers", "sources"], replace(key, "-", "_"))])
    error_message = "Settings go into user data, where a secret can be read. Use the variables signing_key, source_headers and sources."
  }
}

variable "signing_key" {
  description = "The secret that URLs of renditions are signed with. It reaches the edges through Parameter Store."
  type        = string
  default     = null
  sensitive   = true

  validation {
    # systemd would take quotes, backslashes and spaces for its own.
    condition     = var.signing_key == null || can(regex("^[A-Za-z0-9+/=_.-]+$", var.signing_key))
    error_message = "signing_key may hold letters, digits and + / = _ . - only. openssl rand -hex 32 makes one."
  }
}

variable "source_headers" {
  description = "Headers for every request to the site that is the source. They reach the edges through Parameter Store."
  type        = string
  default     = null
  sensitive   = true
}

variable "sources" {
  description = "The text of the setting sources, which may hold headers. It reaches the edges as source_headers does."
  type        = string
  default     = null
  sensitive   = true
}

variable "source_ports" {
  description = "The ports of those sites, which the edges may then connect to."
  type        = set(number)
  default     = []
}

variable "pipeline_policy" {
  description = "The pipeline's edge_policy."
  type        = string
}

variable "architecture" {
  description = "That of the program: x86_64 or arm64."
  type        = string
  default     = "x86_64"
  nullable    = false
}

variable "instance_type" {
  description = "An instance type of that architecture. null is c6a.large, or c7g.large for arm64."
  type        = string
  default     = null
}

variable "ami" {
  description = "An Amazon Linux 2023 image of that architecture. null keeps the one that was the newest at the first apply."
  type        = string
  default     = null
}

variable "instances" {
  description = "The size of the fleet."
  type        = object({ min = number, max = number })
  default     = { min = 2, max = 6 }

  validation {
    condition     = var.instances.min >= 0 && var.instances.min <= var.instances.max
    error_message = "The fleet's min must be from 0 to its max."
  }
}

variable "cache_gb" {
  description = "Each edge's cache. Its disk is made to fit."
  type        = number
  default     = 20

  validation {
    condition     = var.cache_gb >= 1 && floor(var.cache_gb) == var.cache_gb
    error_message = "The cache's size must be a whole number of GB, 1 or more."
  }
}

variable "network" {
  description = "Where the edges run; null is the default VPC. Private subnets need a route to S3 and SQS."
  type        = object({ vpc_id = string, public_subnet_ids = list(string), private_subnet_ids = optional(list(string)) })
  default     = null
}

variable "tls" {
  description = "An ACM certificate, and a name on it that you point at the load balancer."
  type        = object({ certificate_arn = string, domain = string })
  default     = null
}

variable "cloudfront_only" {
  description = "Let only CloudFront reach the load balancer."
  type        = bool
  default     = false
}

variable "origin_header" {
  description = "The cdn module's origin_header. A request without it gets 403."
  type        = object({ name = string, value = string })
  default     = null
}

variable "alarm_actions" {
  description = "SNS topics that the alarms notify."
  type        = list(string)
  default     = []
}
