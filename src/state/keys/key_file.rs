//! One key as BIND keeps it: a DNSKEY record in `.key`, and the secret with its times in `.private`.
//!
//! No error quotes either file, as a secret may be in the wrong one.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use data_encoding::BASE64;
use hickory_proto::dnssec::crypto::{EcdsaSigningKey, Ed25519SigningKey};
use hickory_proto::dnssec::{Algorithm, SigningKey};
use hickory_proto::rr::Name;
use ring::rand::{SecureRandom, SystemRandom};
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair};
use serde::{Deserialize, Serialize};

use super::timing::{Timing, parse_time, write_time};
use crate::config::{KeyAlgorithm, parse_origin};
use crate::dnssec::Key;
use crate::input::read_source;

/// Far above the largest RSA key, so that one is refused for what it is.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// The flags of a key that signs only data.
const ZONE_KEY: u16 = 256;

/// The first byte of an uncompressed point, which DNSKEY leaves out.
const UNCOMPRESSED: u8 = 4;

/// A scalar of P-256, or a seed of Ed25519.
type Secret = [u8; 32];

#[derive(Clone)]
pub struct KeyFile {
    pub key: Arc<Key>,
    pub algorithm: KeyAlgorithm,
    pub timing: Timing,
    /// The name of its files, without their endings.
    pub stem: String,
    secret: Secret,
}

/// Names a key to other nodes and later runs, and gives nothing of it away.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct KeyId(String);

/// Shows the tag, by which operators know a key.
impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().take_while(char::is_ascii_digit).try_for_each(|digit| write!(f, "{digit}"))
    }
}

impl KeyFile {
    /// A key that signs everything from `now` on.
    pub fn generate(zone: &Name, algorithm: KeyAlgorithm, now: u64) -> anyhow::Result<Self> {
        let (secret, public) = random_pair(algorithm).context("the system gives no random numbers for a key")?;
        let now = Some(now);
        let timing = Timing { created: now, publish: now, activate: now, sync_publish: now, ..Timing::default() };
        Self::new(zone, (Key::ENTRY_POINT, algorithm, &public), secret, timing).context("cannot generate a key")
    }

    /// `stem` is the path of either file, without its ending.
    pub fn read(zone: &Name, stem: &Path) -> anyhow::Result<Self> {
        let [public_path, private_path] = [".key", ".private"].map(|ending| with_ending(stem, ending));
        let [public, private] = [&public_path, &private_path].map(|path| read_source(path, MAX_FILE_BYTES));
        let unfit = |path: &Path| format!("cannot use {}", path.display());
        let (flags, algorithm, public) = parse_public(zone, &public?.text).with_context(|| unfit(&public_path))?;
        let (secret, timing) = parse_private(&private?.text).with_context(|| unfit(&private_path))?;
        Self::new(zone, (flags, algorithm, &public), secret, timing).ok_or_else(|| {
            anyhow!("{}: its secret is not that of the key in {}", unfit(&private_path), public_path.display())
        })
    }

    fn new(zone: &Name, public: (u16, KeyAlgorithm, &[u8]), secret: Secret, timing: Timing) -> Option<Self> {
        let (flags, algorithm, public) = public;
        let private: Box<dyn SigningKey> = match algorithm {
            KeyAlgorithm::EcdsaP256Sha256 => {
                let (kind, point) = (&ECDSA_P256_SHA256_FIXED_SIGNING, [&[UNCOMPRESSED], public].concat());
                let pair = EcdsaKeyPair::from_private_key_and_public_key(kind, &secret, &point, &SystemRandom::new());
                Box::new(EcdsaSigningKey::from_ecdsa(pair.ok()?, Algorithm::ECDSAP256SHA256))
            }
            KeyAlgorithm::Ed25519 => {
                let pair = Ed25519KeyPair::from_seed_and_public_key(&secret, public);
                Box::new(Ed25519SigningKey::from_ed25519(pair.ok()?))
            }
        };
        let key = Arc::new(Key::new(private, flags).ok()?);
        let stem = format!("{}+{:03}+{:05}", file_prefix(zone), algorithm as u8, key.tag());
        Some(Self { key, algorithm, timing, stem, secret })
    }

    pub fn id(&self) -> KeyId {
        KeyId(format!("{}-{:016x}", self.key.tag(), self.key.identity() as u64))
    }

    /// Whether a DS may point to it.
    pub fn is_entry_point(&self) -> bool {
        self.flags() == Key::ENTRY_POINT
    }

    fn flags(&self) -> u16 {
        u16::from_be_bytes([self.key.dnskey()[0], self.key.dnskey()[1]])
    }

    pub(super) fn public_text(&self, zone: &Name) -> String {
        let (zone, public) = (zone.to_ascii(), BASE64.encode(&self.key.dnskey()[4..]));
        format!("{zone} IN DNSKEY {} 3 {} {public}\n", self.flags(), self.algorithm as u8)
    }

    pub(super) fn private_text(&self) -> String {
        let (number, name) = (self.algorithm as u8, self.algorithm.name().to_ascii_uppercase());
        let secret = BASE64.encode(&self.secret);
        let mut text = format!("Private-key-format: v1.3\nAlgorithm: {number} ({name})\nPrivateKey: {secret}\n");
        let mut timing = self.timing;
        for (field, time) in timing.fields() {
            text.extend(time.map(|time| format!("{field}: {}\n", write_time(time))));
        }
        text
    }
}

/// What the names of all of a zone's files start with, as in `Kexample.com.`.
pub(super) fn file_prefix(zone: &Name) -> String {
    let spell = |&byte: &u8| match byte {
        b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    let labels: Vec<String> = zone.iter().map(|label| label.iter().map(spell).collect()).collect();
    format!("K{}.", labels.join("."))
}

/// `Path::with_extension` would cut the stem at the zone's last dot.
pub(super) fn with_ending(stem: &Path, ending: &str) -> PathBuf {
    let mut path = stem.as_os_str().to_owned();
    path.push(ending);
    path.into()
}

/// `None` for the name of any other file.
pub(super) fn without_ending(name: &str) -> Option<&str> {
    name.strip_suffix(".key").or(name.strip_suffix(".private"))
}

fn random_pair(algorithm: KeyAlgorithm) -> Option<(Secret, Vec<u8>)> {
    let random = SystemRandom::new();
    match algorithm {
        KeyAlgorithm::EcdsaP256Sha256 => {
            /// ring gives a new scalar only within PKCS #8, whose layout is fixed for a curve. The point ends it.
            const SCALAR_AT: usize = 36;
            let document = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &random).ok()?;
            let bytes = document.as_ref();
            Some((*bytes.get(SCALAR_AT..)?.first_chunk()?, bytes.last_chunk::<64>()?.to_vec()))
        }
        KeyAlgorithm::Ed25519 => {
            let mut seed = Secret::default();
            random.fill(&mut seed).ok()?;
            Some((seed, Ed25519KeyPair::from_seed_unchecked(&seed).ok()?.public_key().as_ref().to_vec()))
        }
    }
}

fn parse_public(zone: &Name, text: &str) -> anyhow::Result<(u16, KeyAlgorithm, Vec<u8>)> {
    let lines = text.lines().filter_map(|line| line.split(';').next());
    let words: Vec<_> = lines.flat_map(|line| line.split([' ', '\t', '(', ')'])).filter(|it| !it.is_empty()).collect();
    let data = words.iter().skip(1).position(|word| word.eq_ignore_ascii_case("DNSKEY")).map(|at| &words[at + 2..]);
    let Some([flags, "3", number, public @ ..]) = data else { bail!("it holds no DNSKEY record") };
    let owner = parse_origin(words[0]).ok().context("its record does not start with a zone's name")?;
    ensure!(owner == *zone, "it is a key of {}, not of {}", owner.to_ascii(), zone.to_ascii());
    let number: u8 = number.parse().ok().context("its algorithm is not a number")?;
    let Some(&(_, algorithm)) = KeyAlgorithm::NAMED.iter().find(|(_, it)| *it as u8 == number) else {
        let family = if matches!(number, 1 | 5 | 7 | 8 | 10) { " (RSA)" } else { "" };
        bail!(
            "its algorithm is {number}{family}, and usher signs only with 13 (ECDSA P-256) and 15 (Ed25519); \
             roll the zone to one of those on its present server first"
        );
    };
    let flags = flags.parse().ok().filter(|flags| [ZONE_KEY, Key::ENTRY_POINT].contains(flags));
    let flags = flags.context("its flags are neither 256 nor 257; a revoked key cannot be used")?;
    let public = BASE64.decode(public.concat().as_bytes()).ok().context("its public key is not base64")?;
    Ok((flags, algorithm, public))
}

fn parse_private(text: &str) -> anyhow::Result<(Secret, Timing)> {
    let find = |wanted: &str| {
        let mut fields = text.lines().zip(1..).filter_map(|(line, number)| Some((line.split_once(':')?, number)));
        fields.find(|((name, _), _)| name.trim() == wanted).map(|((_, value), number)| (value.trim(), number))
    };
    let is_known = find("Private-key-format").is_some_and(|(version, _)| version.starts_with("v1."));
    ensure!(is_known, "it lacks the line \"Private-key-format: v1.3\"");
    if let Some((_, line)) = find("Revoke") {
        bail!("line {line} revokes the key, which usher does not do; remove it with `dnssec-settime -R none`");
    }
    let (encoded, line) = find("PrivateKey").context("it has no PrivateKey line; a key in an HSM cannot be used")?;
    let mut secret = Secret::default();
    let bytes = BASE64.decode(encoded.as_bytes()).ok().filter(|bytes| (1..=secret.len()).contains(&bytes.len()));
    let bytes = bytes.with_context(|| format!("line {line} does not hold up to 32 bytes in base64"))?;
    // BIND writes a scalar without its leading zeros.
    secret[size_of::<Secret>() - bytes.len()..].copy_from_slice(&bytes);
    let mut timing = Timing::default();
    for (field, time) in timing.fields() {
        let Some((text, line)) = find(field) else { continue };
        *time = Some(parse_time(text).with_context(|| format!("{field} on line {line} is not YYYYMMDDHHMMSS"))?);
    }
    Ok((secret, timing))
}
