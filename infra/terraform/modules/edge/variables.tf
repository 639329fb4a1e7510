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
}

variable "pipeline_policy" {
  description = "The pipeline's edge_policy."
  type        = string
}

variable "instance_type" {
  description = "An x86-64 instance type."
  type        = string
  default     = "c6a.large"
}

variable "instances" {
  description = "The size of the fleet."
  type        = object({ min = number, max = number })
  default     = { min = 2, max = 6 }
}

variable "cache_gb" {
  description = "Each edge's cache. Its disk is made to fit."
  type        = number
  default     = 20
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

