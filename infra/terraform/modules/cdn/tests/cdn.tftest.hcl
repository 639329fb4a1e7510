mock_provider "aws" {
  mock_resource "aws_cloudfront_function" {
    defaults = { arn = "arn:aws:cloudfront::000000000000:function/test" }
  }
  mock_resource "aws_cloudfront_distribution" {
    defaults = { domain_name = "cdn.example" }
  }
}

run "stand_ins_expire_and_the_setting_reaches_the_function" {
  variables {
    name             = "test"
    origin_domain    = "origin.example"
    origin_has_tls   = true
    handhelds_are_2x = false
  }

  assert {
    condition     = aws_cloudfront_cache_policy.images.min_ttl == 0
    error_message = "CloudFront would keep a stand-in."
  }
  assert {
    condition     = strcontains(aws_cloudfront_function.classify.code, "HANDHELDS_ARE_2X = false") && length(aws_cloudfront_function.classify.code) < 10000
    error_message = "The function ignores the setting, or is over CloudFront's size limit."
  }
  assert {
    condition     = output.url == "https://cdn.example"
    error_message = "The URL is not the distribution's."
  }
}
