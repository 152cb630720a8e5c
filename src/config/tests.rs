use super::*;

#[test]
fn empty_file_gets_the_defaults() {
    let config = Config::from_toml("");
    assert_eq!(config.dns.listen, ["127.0.0.1:5300".parse().unwrap()]);
    assert_eq!(config.classes[0].name, "default");
}
