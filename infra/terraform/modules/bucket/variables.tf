variable "prefix" {
  description = "Begins the bucket's name, which gets a unique end."
  type        = string
}

variable "disposable" {
  description = "Whether terraform destroy may delete the bucket with its contents."
  type        = bool
}

