use plugindex_database::Database;
use plugindex_testing::{Observed, Reply, Server};
use plugindex_transport::Secret;

#[test]
fn a_secret_is_hidden_in_each_spelling_and_a_short_one_only_where_it_stands_alone() {
    let cases = [
        ("hunter2", "xhunter2y hunter2", "x****y ****"),
        ("on", "starting execution, on time", "starting execution, **** time"),
        (
            "on",
            r"user=on&a=%20on 'on' a:on@b x\non",
            r"user=****&a=%20**** '****' a:****@b x\n****",
        ),
        ("0", "2026-01-09T00:00:00 0.5 1.0 u=0.", "2026-01-09T00:00:00 0.5 1.0 u=****."),
        ("12", "2026-12-19 12:30 pin:12", "2026-12-19 12:30 pin:****"),
        ("abcdef|defghi", "<abcdefghi>", "<****>"),
        ("grüße😀", r#"{"a": "gr\u00fc\u00dfe\ud83d\ude00"}"#, r#"{"a": "****"}"#),
        ("grüße😀", r#""{\"a\": \"gr\\u00fc\\u00dfe\\ud83d\\ude00\"}""#, r#""{\"a\": \"****\"}""#),
        ("grüße😀", r"'gr\xfc\xdfe\U0001f600'", "'****'"),
        ("grüße", r"b'gr\xc3\xbc\xc3\x9fe' gr%C3%BC%C3%9Fe", "b'****' ****"),
        ("a b/c~d", "a+b%2Fc~d a%20b/c~d a%20b%2Fc~d", "**** **** ****"),
        ("it's \"so\"\t", r#"'it\'s "so"\t' "it's \"so\"\t""#, r#"'****' "****""#),
        ("", "nothing", "nothing"),
    ];
    let server = Server::new(|_| Reply::ok(r#"{"version": "3.10.1"}"#));
    let client = Observed::new(|_| {}).client;
    let database = Database::connect(&server.url.parse().unwrap(), None, &client).unwrap();
    for (secrets, text, expected) in cases {
        let database = database.clone().hiding(secrets.split('|').map(Secret::verbatim));
        assert_eq!(database.mask(text), expected);
    }
}
