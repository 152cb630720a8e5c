//! A resource record as a zone file gives it, and the names of record types.

use std::fmt;
use std::str::FromStr;

use crate::input::Span;

/// One record of class IN.
#[derive(Debug, Clone)]
pub struct Record {
    /// An absolute name in wire format, in lower case.
    pub owner: Box<[u8]>,
    pub record_type: RecordType,
    pub ttl: u32,
    /// Uncompressed wire format, with letter case as written.
    pub data: Box<[u8]>,
    pub span: Span,
}

/// A number from IANA's registry of resource record types.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordType(pub u16);

macro_rules! record_types {
    ($($name:ident = $number:literal),* $(,)?) => {
        impl RecordType {
            $(pub const $name: Self = Self($number);)*
        }

        const MNEMONICS: &[(RecordType, &str)] = &[$((RecordType::$name, stringify!($name))),*];
    };
}

record_types! {
    A = 1, NS = 2, MD = 3, MF = 4, CNAME = 5, SOA = 6, MB = 7, MG = 8, MR = 9, NULL = 10, WKS = 11, PTR = 12,
    HINFO = 13, MINFO = 14, MX = 15, TXT = 16, RP = 17, AFSDB = 18, X25 = 19, ISDN = 20, RT = 21, NSAP = 22, SIG = 24,
    KEY = 25, PX = 26, GPOS = 27, AAAA = 28, LOC = 29, SRV = 33, NAPTR = 35, KX = 36, CERT = 37, DNAME = 39, OPT = 41,
    APL = 42, DS = 43, SSHFP = 44, IPSECKEY = 45, RRSIG = 46, NSEC = 47, DNSKEY = 48, DHCID = 49, NSEC3 = 50,
    NSEC3PARAM = 51, TLSA = 52, SMIMEA = 53, HIP = 55, NINFO = 56, CDS = 59, CDNSKEY = 60, OPENPGPKEY = 61, CSYNC = 62,
    ZONEMD = 63, SVCB = 64, HTTPS = 65, DSYNC = 66, SPF = 99, NID = 104, L32 = 105, L64 = 106, LP = 107, EUI48 = 108,
    EUI64 = 109, NXNAME = 128, TKEY = 249, TSIG = 250, IXFR = 251, AXFR = 252, MAILB = 253, MAILA = 254, ANY = 255, URI = 256,
    CAA = 257, AVC = 258, AMTRELAY = 260, RESINFO = 261, WALLET = 262, TA = 32768, DLV = 32769,
}

impl RecordType {
    /// Whether the type belongs in messages only, never in a zone (RFC 6895 §3.1).
    pub fn is_meta(self) -> bool {
        self == Self::OPT || matches!(self.0, 0 | 128..=255)
    }
}

impl fmt::Display for RecordType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match MNEMONICS.iter().find(|(known, _)| known == self) {
            Some((_, mnemonic)) => f.write_str(mnemonic),
            None => write!(f, "TYPE{}", self.0),
        }
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown record type")]
pub struct UnknownRecordType;

impl FromStr for RecordType {
    type Err = UnknownRecordType;

    /// Reads a mnemonic or RFC 3597's `TYPE65280`, in any letter case.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some((known, _)) = MNEMONICS.iter().find(|(_, mnemonic)| mnemonic.eq_ignore_ascii_case(text)) {
            return Ok(*known);
        }
        text.split_at_checked("TYPE".len())
            .filter(|(prefix, digits)| prefix.eq_ignore_ascii_case("TYPE") && !digits.starts_with('+'))
            .and_then(|(_, digits)| digits.parse().ok())
            .map(Self)
            .ok_or(UnknownRecordType)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn types_are_read_by_mnemonic_or_number_in_any_case() {
        assert_eq!("aaaa".parse(), Ok(RecordType(28)));
        assert_eq!("Type65280".parse(), Ok(RecordType(65280)));
        for wrong in ["", "TYPE", "TYPE+1", "TYPE65536", "AAA", "TYPé"] {
            assert_eq!(wrong.parse::<RecordType>(), Err(UnknownRecordType), "{wrong}");
        }
    }

    #[test]
    fn types_without_a_mnemonic_show_their_number() {
        assert_eq!(format!("{} {}", RecordType(257), RecordType(65280)), "CAA TYPE65280");
    }
}
