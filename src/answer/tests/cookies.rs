use data_encoding::HEXLOWER;

use super::*;
use crate::input::Source;

// The values of RFC 9018, appendix A.
const SECRET: &str = "e5e973e5a6b2a43f48e7dc849e37bfcf";
const FIRST_CLIENT: &str = "198.51.100.100";
const FIRST_COOKIE: &str = "2464c4abcf10c957010000005cf79f111f8130c3eee29480";
const FIRST_TIME: u32 = 1_559_731_985;

fn exchange(secrets: &str, peer: &str, now: u32, cookie: &str) -> (CookieState, String) {
    let mut server = Server { peer: peer.parse().unwrap(), now, ..Server::new("") };
    server.authority.cookie_secrets = CookieSecrets::parse(&Source::new("secrets", secrets)).unwrap();
    let cookie = HEXLOWER.decode(cookie.as_bytes()).unwrap();
    let reply = server.send(&with_options(query("example", "SOA"), &[(10, &cookie)]));
    assert_eq!(reply.status, "NOERROR aa");
    (reply.outcome.cookie, HEXLOWER.encode(&reply.option(10).unwrap()))
}

#[test]
fn cookies_are_those_of_the_published_vectors() {
    let learned = exchange(SECRET, FIRST_CLIENT, FIRST_TIME, &FIRST_COOKIE[..16]);
    assert_eq!(learned, (CookieState::ClientOnly, FIRST_COOKIE.into()));

    let renewed = exchange(SECRET, FIRST_CLIENT, 1_559_734_385, FIRST_COOKIE);
    assert_eq!(renewed, (CookieState::Valid, "2464c4abcf10c957010000005cf7a871d4a564a1442aca77".into()));

    let reserved_bytes_set = "fc93fc62807ddb8601abcdef5cf78f71a314227b6679ebf5";
    let (_, renewed) = exchange(SECRET, "203.0.113.203", 1_559_734_700, reserved_bytes_set);
    assert_eq!(renewed, "fc93fc62807ddb86010000005cf7a9acf73a7810aca2381e");
    assert_eq!(exchange(SECRET, "203.0.113.203", 1_559_727_985, reserved_bytes_set).0, CookieState::Valid);

    let secrets = "# new\n445536BCD2513298075A5D379663C962\n\n dd3bdf9344b678b185a6f5cb60fca715 # old\n";
    let sent = "22681ab97d52c298010000005cf7c57926556bd0934c72f8";
    let rolled = exchange(secrets, "2001:db8:220:1:59de:d0f4:8769:82b8", 1_559_741_961, sent);
    assert_eq!(rolled, (CookieState::Valid, "22681ab97d52c298010000005cf7c609a6bb79d16625507a".into()));
}

#[test]
fn cookie_holds_for_one_address_one_secret_and_one_hour() {
    for (secret, peer, now, expected) in [
        (SECRET, "::ffff:198.51.100.100", FIRST_TIME, CookieState::Valid),
        (SECRET, FIRST_CLIENT, FIRST_TIME + 3600, CookieState::Valid),
        (SECRET, FIRST_CLIENT, FIRST_TIME - 300, CookieState::Valid),
        (SECRET, FIRST_CLIENT, FIRST_TIME + 3601, CookieState::Invalid),
        (SECRET, FIRST_CLIENT, FIRST_TIME - 301, CookieState::Invalid),
        (SECRET, "198.51.100.101", FIRST_TIME, CookieState::Invalid),
        (&"0".repeat(32), FIRST_CLIENT, FIRST_TIME, CookieState::Invalid),
    ] {
        assert_eq!(exchange(secret, peer, now, FIRST_COOKIE).0, expected, "{secret} {peer} {now}");
    }
}

#[test]
fn cookie_of_a_forbidden_length_is_formerr() {
    let mut server = Server::new("");
    for length in 0..=41 {
        let expected = if length == 8 || (16..=40).contains(&length) { "NOERROR aa" } else { "FORMERR" };
        assert_eq!(server.send(&with_options(query("example", "SOA"), &[(10, &vec![1; length])])).status, expected);
    }
}

#[test]
fn query_without_a_question_gets_a_cookie() {
    for (length, status) in [(8, "NOERROR"), (24, "BADCOOKIE")] {
        let reply = Server::new("").send(&with_options(vec![0; 12], &[(10, &vec![1; length])]));
        assert_eq!((reply.status.as_str(), reply.option(10).unwrap().len()), (status, 24));
    }
}

#[test]
fn wrong_secret_file_is_refused_without_showing_a_secret() {
    for (text, cause) in [
        (format!("{SECRET}\n{SECRET}0\n"), "line 2 is not"),
        ("# none\n".into(), "no cookie secret"),
        (format!("{SECRET}\n").repeat(9), "limit of 8"),
    ] {
        let error = CookieSecrets::parse(&Source::new("secrets", text)).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("secrets") && !error.contains(SECRET), "{error}");
    }
}
