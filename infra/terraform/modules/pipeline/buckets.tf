data "aws_partition" "current" {}
data "aws_caller_identity" "current" {}

locals {
  source_bucket = var.source_bucket != null ? var.source_bucket : module.sources[0].name
  source_arn    = "arn:${data.aws_partition.current.partition}:s3:::${local.source_bucket}"
  source_prefix = trim(var.source_prefix, "/") == "" ? "" : "${trim(var.source_prefix, "/")}/"

  settings = merge(
    { source_bucket = local.source_bucket, variant_bucket = module.variants.name, queue_url = aws_sqs_queue.jobs.url },
    local.source_prefix == "" ? {} : { source_prefix = local.source_prefix },
  )
}

module "sources" {
  source = "../bucket"
  count  = var.source_bucket == null ? 1 : 0

  prefix     = "${var.name}-sources-"
  disposable = false
}

# A bucket of its own, so that a variant can never trigger a job.
module "variants" {
  source = "../bucket"

  prefix     = "${var.name}-variants-"
  disposable = true
}

resource "aws_s3_bucket_lifecycle_configuration" "variants" {
  bucket = module.variants.name

  rule {
    id     = "expire-the-change-log"
    status = "Enabled"

    filter {
      prefix = "v1/changes/"
    }
    expiration {
      days = 1
    }
  }
}

resource "aws_s3_bucket_notification" "sources" {
  bucket = local.source_bucket

  queue {
    id        = var.name
    queue_arn = aws_sqs_queue.jobs.arn
    # ObjectRemoved leaves out what a lifecycle rule deletes.
    events = ["s3:ObjectCreated:*", "s3:ObjectRemoved:*", "s3:LifecycleExpiration:*"]
    # A filter is form-encoded, as the keys in events are.
    filter_prefix = local.source_prefix == "" ? null : replace(urlencode(local.source_prefix), "%2F", "/")
  }

  # S3 sends a test event as the notification is saved.
  depends_on = [aws_sqs_queue_policy.jobs]
}
