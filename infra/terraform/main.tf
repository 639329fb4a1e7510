provider "aws" {
  region = var.region
}

module "pipeline" {
  source = "./modules/pipeline"

  name                = var.name
  lambda_zip          = "${var.dist}/lambda-transcoder.zip"
  source_bucket       = var.source_bucket
  source_prefix       = var.source_prefix
  source_kms_key_arn  = var.source_kms_key_arn
  settings            = var.function_settings
  memory_mb           = var.function_memory_mb
  maximum_concurrency = var.maximum_concurrency
  alarm_actions       = var.alarm_actions
}

module "edge" {
  source = "./modules/edge"
  count  = var.edge_enabled ? 1 : 0

  name            = var.name
  binary          = "${var.dist}/edge-router"
  settings        = merge(var.edge_settings, module.pipeline.settings)
  pipeline_policy = module.pipeline.edge_policy
  instance_type   = var.edge_instance_type
  instances       = var.edge_instances
  network         = var.network
  tls             = var.edge_tls
  cloudfront_only = var.cdn_enabled
}

module "cdn" {
  source = "./modules/cdn"
  count  = var.cdn_enabled ? 1 : 0

  name             = var.name
  origin_domain    = module.edge[0].domain
  origin_has_tls   = var.edge_tls != null
  handhelds_are_2x = tobool(lookup(var.edge_settings, "handhelds_are_2x", true))
  tls              = var.cdn_tls
}
