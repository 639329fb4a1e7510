"""What may reach an origin, and what may come back from it."""

from urllib.parse import quote

import pytest
from pictures import GREEN, RED, colour_of
from program import stored
from scripted import answer, redirect, validated
from visitor import eventually

SECRET = "open-sesame"


def test_no_request_leaves_the_base_path(origin, serve):
    origin.otherwise = answer(GREEN)
    server = serve(origin.url)
    ways_up = ["..", "%2e%2e", ".%2E", "%252e%252e", "%25252e%25252e", "..;", "a/../..", "a%2f..%2f.."]
    targets = [f"/{way}/b.jpg" for way in ways_up]
    targets += ["/a\\..\\..\\b.jpg", "/a%5c..%5c..%5cb.jpg", "/a%255c..%255c..%255cb.jpg"]
    targets += ["/a%252f..%252f..%252fb.jpg", "/b.jpg%00", "/b.jpg%0d%0aX:%20y", "/%09../b.jpg", "/"]
    targets += ["/%C0%AE%C0%AE/b.jpg", "/a%E0%80%AF..%E0%80%AF../b.jpg"]
    assert {target: server.sees(target) for target in targets} == dict.fromkeys(targets, 404)
    assert {request.target for request in origin.requests} <= {"/media/fanlight-probe.png"}


@pytest.mark.parametrize("base", ["", "/media/"])
def test_no_request_chooses_the_host(origin, elsewhere, serve, base):
    origin.otherwise, elsewhere.otherwise = answer(RED), answer(GREEN)
    server, host = serve(f"http://{origin.host}{base}"), elsewhere.host
    targets = [f"//{host}/a.jpg", f"/@{host}/a.jpg", f"/http://{host}/a.jpg", f"/http:{host}/a.jpg"]
    targets += [f"/%2f{host}/a.jpg", f"/\\{host}/a.jpg", f"http://{host}/a.jpg", f"/a.jpg?url=http://{host}/"]
    assert {server.sees(target) for target in targets} <= {"red", 400, 404}
    assert server.get("/b.jpg", {"Host": host, "X-Forwarded-Host": host}).body == RED
    assert elsewhere.requests == []
    assert {request.headers["Host"] for request in origin.requests} == {origin.host}


def test_nothing_of_a_visitors_is_sent_on_and_no_cookie_comes_back(origin, serve):
    origin.otherwise = answer(RED, headers={"Set-Cookie": "session=theirs", "X-Powered-By": "theirs"})
    server = serve(origin.url)
    names = ["Cookie", "Authorization", "Proxy-Authorization", "Referer", "User-Agent", "X-Forwarded-For"]
    replies = [server.get(target, dict.fromkeys(names, "visitor")) for target in ("/a.jpg", "/b.jpg")]
    for reply in [*replies, server.settled("/a.jpg")]:
        assert reply.status == 200 and "theirs" not in str(reply.headers)
    sent = {name.lower(): value for name, value in origin.asked("b.jpg")[0].headers.items()}
    assert sent.pop("user-agent").startswith("Fanlight/")
    assert sent == {
        "host": origin.host,
        "accept": "*/*",
        "accept-encoding": "identity",
        "cdn-loop": "fanlight",
    }


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_within_the_origin_is_followed(origin, serve, status):
    origin["a.jpg"], origin["b.jpg?token=1"] = redirect("b.jpg?token=1", status), answer(RED)
    assert serve(origin.url, source_headers=f"X-Secret: {SECRET}").sees("/a.jpg") == "red"
    assert origin.asked("b.jpg?token=1")[0].headers["X-Secret"] == SECRET


def test_a_redirect_to_another_host_is_not_followed(origin, elsewhere, serve):
    elsewhere.otherwise = answer(GREEN)
    locations = [f"{elsewhere.url}a.jpg?token={SECRET}", f"//{elsewhere.host}/a.jpg"]
    locations += [f"http://{origin.host}@{elsewhere.host}/a.jpg", f"/\\{elsewhere.host}/a.jpg"]
    # The host is listed, but not with that port.
    server = serve(origin.url, source_redirect_hosts="127.0.0.1")
    for number, location in enumerate(locations):
        origin[f"{number}.jpg"] = redirect(location)
        assert server.sees(f"/{number}.jpg") == 404
    assert elsewhere.requests == []
    assert "source_redirect_hosts" in server.log() and SECRET not in server.log()


def test_a_listed_host_is_followed_to_and_gets_no_fixed_header(origin, elsewhere, serve):
    origin["a.jpg"], elsewhere["a.jpg"] = redirect(f"{elsewhere.url}a.jpg"), answer(RED)
    headers = f"X-Secret: {SECRET}; Host: shop.invalid; Cookie: a=1; b=2"
    assert (
        serve(origin.url, source_headers=headers, source_redirect_hosts=elsewhere.host).sees("/a.jpg")
        == "red"
    )
    own, other = origin.asked("a.jpg")[0].headers, elsewhere.asked("a.jpg")[0].headers
    assert (own["X-Secret"], own.get_all("Host"), own["Cookie"]) == (SECRET, ["shop.invalid"], "a=1; b=2")
    assert (other["X-Secret"], other["Host"], other["Cookie"]) == (None, elsewhere.host, None)


@pytest.mark.parametrize("control", ["private", "no-store", "max-age=60, Private"])
def test_a_private_answer_is_neither_served_nor_stored(origin, serve, tmp_path, control):
    origin["a.jpg"] = answer(RED, headers={"Cache-Control": control})
    server = serve(origin.url, data=tmp_path / "data")
    assert (server.sees("/a.jpg"), server.sees("/a.jpg?w=24"), server.sees("/a.jpg?original")) == (404,) * 3
    assert server.admin.get("/api/file?key=a.jpg").status == 404
    assert (server.stat("cache_keys"), server.stat("jobs_queued")) == (0, 0)
    assert not stored(tmp_path / "data", ".json")


@pytest.mark.parametrize("etag", ['"1"', '"2"'], ids=["in a 304", "in a 200"])
def test_an_image_that_turns_private_is_removed(origin, serve, etag):
    origin["a.jpg"] = validated(RED, {"ETag": '"1"'})
    server = serve(origin.url, revalidate_after="100ms")
    server.settled("/a.jpg")
    server.settled("/a.jpg?w=24")
    origin["a.jpg"] = validated(RED, {"ETag": etag, "Cache-Control": "private"})
    eventually(lambda: server.sees("/a.jpg") == 404)
    assert server.sees("/a.jpg?w=24") == 404


def test_a_private_answer_is_explained_and_a_setting_serves_it(origin, serve):
    origin["a.jpg"] = answer(RED, headers={"Cache-Control": "no-store, no-cache, must-revalidate"})
    server = serve(origin.url)
    assert server.sees("/a.jpg") == 404 and "source_ignore_private" in server.log()
    assert server.stat("origin_requests")["private"] == 1
    for command in ("inspect", "explain"):
        assert "private or no-store" in server.run(command, "a.jpg").stdout
    server.stop()
    assert serve(origin.url, source_ignore_private="true").sees("/a.jpg") == "red"


def test_a_private_redirect_makes_its_image_private(origin, serve):
    origin["a.jpg"] = answer(status=302, headers={"Location": "b/a.jpg", "Cache-Control": "private"})
    origin["b/a.jpg"] = answer(RED)
    assert serve(origin.url).sees("/a.jpg") == 404


def test_the_picture_of_a_hotlink_rule_does_not_become_the_image(origin, serve):
    def guarded(exchange):
        is_own_page = exchange.headers.get("Referer", "").startswith(f"http://{origin.host}/")
        (answer(RED) if is_own_page else redirect("no-hotlinking.jpg"))(exchange)

    origin["a.jpg"], origin["no-hotlinking.jpg"] = guarded, answer(GREEN)
    assert serve(origin.url).sees("/a.jpg") == "red"


def test_a_path_reaches_the_origin_as_it_was_spelled(origin, serve):
    spellings = {"a+b.jpg": "red", "a%2Bb.jpg": "green", "c/d.jpg": "red", "c%2Fd.jpg": "green"}
    # The last is known to its origin only with everything escaped.
    spellings |= {
        "caf%E9.jpg": "red",
        "caf%C3%A9.jpg": "green",
        "e(1),@2x.jpg": "red",
        "f%281%29.jpg": "green",
    }
    for name, colour in spellings.items():
        origin[name] = answer(RED if colour == "red" else GREEN)
    server = serve(origin.url)
    assert {name: colour_of(server.settled(f"/{name}").body) for name in spellings} == spellings


def test_no_spelling_gets_round_a_private_rule(origin, serve):
    origin.otherwise = answer(RED)
    server = serve(
        origin.url,
        paths="vip/: signed; /a.jpg: signed; my scan.jpg: signed",
        signing_key="key",
        source_query="*",
    )
    targets = ["/vip/b.jpg", "/vip%2Fb.jpg", "/vip%252Fb.jpg", "/a.jpg?id=1", "/a.jpg%3Fid=1", "/my+scan.jpg"]
    targets += [f"/_next/image?url={quote(target, safe='')}&w=32&q=75" for target in targets]
    assert {target: server.sees(target) for target in targets} == dict.fromkeys(targets, 403)


def test_a_private_cookie_does_not_make_the_image_private(origin, serve):
    origin["a.jpg"] = answer(RED, headers={"Cache-Control": 'private="set-cookie", max-age=60'})
    assert serve(origin.url).sees("/a.jpg") == "red"


def test_fanlights_own_request_gets_508(origin, serve):
    origin["a.jpg"] = answer(RED)
    server = serve(origin.url)
    assert server.get("/a.jpg", {"CDN-Loop": "cloudflare; loops=1, fanlight"}).status == 508
    assert server.get("/a.jpg", {"CDN-Loop": "cloudflare"}).status == 200


def test_fanlights_own_answer_from_a_cache_in_between_is_a_loop(origin, serve):
    origin["a.jpg"] = answer(RED, headers={"X-Fanlight": "final; mask=0x09"})
    server = serve(origin.url)
    assert server.sees("/a.jpg") == 503 and "back to Fanlight, in a loop" in server.log()


def test_a_secret_is_in_no_log_answer_file_or_command(origin, serve, tmp_path):
    origin["a.jpg"], origin["b.jpg"] = answer(RED), answer(SECRET.encode(), 403)
    (tmp_path / "fanlight.toml").write_text(f'[source_headers]\nAuthorization = "Bearer {SECRET}"\n')
    server = serve(origin.url, log_level="debug", access_log="true", data=tmp_path / "data")
    replies = [server.settled("/a.jpg"), server.get("/b.jpg")]
    assert origin.asked("a.jpg")[0].headers["Authorization"] == f"Bearer {SECRET}"
    routes = ["/", "/stats", "/metrics", "/api/overview", "/api/images"]
    routes += [f"/api/{route}?key={key}.jpg" for route in ("image", "explain", "srcset") for key in "ab"]
    replies += [server.admin.get(route) for route in routes]
    server.settings["source_headers"] = f"X-Secret: {SECRET}"
    config = server.run("config").stdout
    assert "source_headers" in config
    texts = [
        config,
        server.run("serve", "--help").stdout,
        server.run("inspect", "b.jpg").stdout,
        server.log(),
    ]
    texts += [f"{reply.headers}{reply.body}" for reply in replies]
    texts += [str(file.read_bytes()) for file in stored(tmp_path / "data", ".json")]
    assert [text for text in texts if SECRET in text] == []
