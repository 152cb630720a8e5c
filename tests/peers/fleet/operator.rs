//! Issues what `nsc` would: the JWTs of an operator and its accounts, and a user's `.creds` file.

use data_encoding::{BASE32_NOPAD, BASE64URL_NOPAD};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};

/// The first letter of a key says what it is. These are the letters' places in Base32.
const ACCOUNT: u8 = 0;
const OPERATOR: u8 = 14;
const SEED: u8 = 18;
const USER: u8 = 20;

const UNLIMITED: i8 = -1;

pub struct Operator {
    key: Key,
    account: Key,
}

struct Key {
    pair: Ed25519KeyPair,
    public: String,
    seed: String,
}

impl Operator {
    pub fn new() -> Self {
        Self { key: Key::new(OPERATOR), account: Key::new(ACCOUNT) }
    }

    /// For a server's config. JetStream needs a system account beside the user's.
    pub fn settings(&self) -> String {
        let system = Key::new(ACCOUNT);
        let limits = ["subs", "data", "payload", "conn", "disk_storage", "streams", "consumer"];
        let limits = Value::from_iter(limits.map(|name| (name, UNLIMITED)));
        let accounts = [(&system, json!({})), (&self.account, limits)].map(|(account, limits)| {
            format!("{}: {:?}", account.public, self.key.issue(account, json!({"type": "account", "limits": limits})))
        });
        let operator = self.key.issue(&self.key, json!({"type": "operator"}));
        format!(
            "operator: {operator:?}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{ {} }}\n",
            system.public,
            accounts.join(", ")
        )
    }

    pub fn credentials(&self, publish: &Value, subscribe: &Value) -> String {
        let user = Key::new(USER);
        let claims = json!({
            "type": "user", "pub": publish, "sub": subscribe, "subs": UNLIMITED, "data": UNLIMITED, "payload": UNLIMITED,
        });
        let block = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n");
        [block("NATS USER JWT", self.account.issue(&user, claims)), block("USER NKEY SEED", user.seed)].join("\n")
    }
}

impl Key {
    fn new(kind: u8) -> Self {
        let seed: [u8; 32] = std::array::from_fn(|_| fastrand::u8(..));
        let pair = Ed25519KeyPair::from_seed_unchecked(&seed).unwrap();
        let public = spell(&[kind << 3], pair.public_key().as_ref());
        Self { pair, public, seed: spell(&[SEED << 3 | kind >> 2, kind << 6], &seed) }
    }

    fn issue(&self, subject: &Self, mut claims: Value) -> String {
        claims["version"] = 2.into();
        let header = json!({"typ": "JWT", "alg": "ed25519-nkey"});
        let body = json!({"iss": self.public, "sub": subject.public, "iat": 1, "nats": claims});
        let signed = [header, body].map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes())).join(".");
        format!("{signed}.{}", BASE64URL_NOPAD.encode(self.pair.sign(signed.as_bytes()).as_ref()))
    }
}

/// In Base32, with XMODEM's CRC at the end.
fn spell(prefix: &[u8], key: &[u8]) -> String {
    let shift = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
    let crc = prefix.iter().chain(key).fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, shift));
    BASE32_NOPAD.encode(&[prefix, key, &crc.to_le_bytes()].concat())
}
