//! The fields of each record type. One table drives both the reading of text and the check of wire data.

use crate::zone::RecordType;

/// How one field is written, and how it lies on the wire.
#[derive(Debug, Clone, Copy)]
pub enum Field {
    U8,
    U16,
    U32,
    /// One byte, written as a number or as one of these words.
    NamedU8(&'static [(&'static str, u8)]),
    /// Two bytes, written as a number or as one of these words.
    NamedU16(&'static [(&'static str, u16)]),
    Seconds,
    Timestamp,
    Type,
    Ipv4,
    Ipv6,
    /// This many bytes, written as `00-00-5e-00-53-2a`.
    Eui(usize),
    /// Eight bytes, written as `2001:db8:1140:1000` (RFC 6742).
    Locator,
    /// A gateway's type, an algorithm, and then a gateway of that type.
    Gateway,
    Name,
    /// A string after its length.
    String,
    /// A string of letters and digits (RFC 8659 §4.1).
    Tag,
    /// A string that is empty or has the form `!pattern!replacement!` (RFC 3402 §3.2).
    Substitution,
    /// Hexadecimal or `-`, after its length.
    Salt,
    /// Base 32, after its length.
    HashedName,
    /// One string or more. This field and those below run to the end of the data.
    Strings,
    /// One string or none.
    OptionalString,
    /// One string of any size, with no length before it.
    Text,
    Hex,
    /// Hexadecimal, of the size that this table gives for the algorithm in the byte before.
    Digest(&'static [(u8, usize)]),
    Base64,
    /// Base 64, or nothing in a record that says it has no key.
    OptionalKey,
    TypeBitmap,
    Ports,
    Prefixes,
    Location,
    ServiceParameters,
}

/// The fields of a type, or `None` if its data is opaque to us.
pub fn layout(record_type: RecordType) -> Option<&'static [Field]> {
    use Field::*;
    use RecordType as T;
    Some(match record_type {
        T::A => &[Ipv4],
        T::AAAA => &[Ipv6],
        T::NS | T::CNAME | T::DNAME | T::PTR | T::MB | T::MD | T::MF | T::MG | T::MR => &[Name],
        T::SOA => &[Name, Name, U32, Seconds, Seconds, Seconds, Seconds],
        T::MX | T::AFSDB | T::KX | T::RT | T::LP => &[U16, Name],
        T::TXT | T::SPF | T::AVC | T::NINFO | T::RESINFO | T::WALLET => &[Strings],
        T::HINFO => &[String, String],
        T::RP | T::MINFO => &[Name, Name],
        T::PX => &[U16, Name, Name],
        T::LOC => &[Location],
        T::SRV => &[U16, U16, U16, Name],
        T::NAPTR => &[U16, U16, String, String, Substitution, Name],
        T::SVCB | T::HTTPS => &[U16, Name, ServiceParameters],
        T::URI => &[U16, U16, Text],
        T::CAA => &[U8, Tag, Text],
        T::EUI48 => &[Eui(6)],
        T::EUI64 => &[Eui(8)],
        T::CERT => &[NamedU16(CERTIFICATE_TYPES), U16, ALGORITHM, Base64],
        T::TLSA | T::SMIMEA => &[U8, U8, U8, Hex],
        T::SSHFP => &[U8, U8, Digest(&[(1, SHA_1), (2, SHA_256)])],
        T::OPENPGPKEY | T::DHCID => &[Base64],
        T::DS | T::CDS | T::DLV | T::TA => {
            &[U16, ALGORITHM, NamedU8(DIGEST_TYPES), Digest(&[(1, SHA_1), (2, SHA_256), (4, SHA_384)])]
        }
        T::DNSKEY | T::CDNSKEY => &[U16, U8, ALGORITHM, Base64],
        T::KEY => &[U16, U8, ALGORITHM, OptionalKey],
        T::IPSECKEY => &[U8, Gateway, OptionalKey],
        T::RRSIG | T::SIG => &[Type, ALGORITHM, U8, U32, Timestamp, Timestamp, U16, Name, Base64],
        T::NSEC => &[Name, TypeBitmap],
        T::NSEC3 => &[U8, U8, U16, Salt, HashedName, TypeBitmap],
        T::NSEC3PARAM => &[U8, U8, U16, Salt],
        T::CSYNC => &[U32, U16, TypeBitmap],
        T::ZONEMD => &[U32, U8, U8, Digest(&[(1, SHA_384), (2, SHA_512)])],
        T::DSYNC => &[Type, NamedU8(&[("NOTIFY", 1)]), U16, Name],
        T::APL => &[Prefixes],
        T::WKS => &[Ipv4, NamedU8(&[("TCP", 6), ("UDP", 17)]), Ports],
        T::X25 => &[String],
        T::ISDN => &[String, OptionalString],
        T::GPOS => &[String, String, String],
        T::NID | T::L64 => &[U16, Locator],
        T::L32 => &[U16, Ipv4],
        _ => return None,
    })
}

// The size of each digest, in bytes.
pub const SHA_1: usize = 20;
const SHA_256: usize = 32;
const SHA_384: usize = 48;
const SHA_512: usize = 64;

/// IANA's DNSSEC algorithms, with BIND's own spellings.
const ALGORITHM: Field = Field::NamedU8(&[
    ("RSAMD5", 1),
    ("DH", 2),
    ("DSA", 3),
    ("RSASHA1", 5),
    ("DSA-NSEC3-SHA1", 6),
    ("NSEC3DSA", 6),
    ("RSASHA1-NSEC3-SHA1", 7),
    ("NSEC3RSASHA1", 7),
    ("RSASHA256", 8),
    ("RSASHA512", 10),
    ("ECC-GOST", 12),
    ("ECDSAP256SHA256", 13),
    ("ECDSA256", 13),
    ("ECDSAP384SHA384", 14),
    ("ECDSA384", 14),
    ("ED25519", 15),
    ("ED448", 16),
    ("INDIRECT", 252),
    ("PRIVATEDNS", 253),
    ("PRIVATEOID", 254),
]);

/// IANA's DS digest types, with and without the hyphen.
const DIGEST_TYPES: &[(&str, u8)] =
    &[("SHA-1", 1), ("SHA1", 1), ("SHA-256", 2), ("SHA256", 2), ("GOST", 3), ("SHA-384", 4), ("SHA384", 4)];

/// RFC 4398 §2.1.
const CERTIFICATE_TYPES: &[(&str, u16)] = &[
    ("PKIX", 1),
    ("SPKI", 2),
    ("PGP", 3),
    ("IPKIX", 4),
    ("ISPKI", 5),
    ("IPGP", 6),
    ("ACPKIX", 7),
    ("IACPKIX", 8),
    ("URI", 253),
    ("OID", 254),
];
