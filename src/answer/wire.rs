//! The numbers of the message format (RFC 1035 §4.1, RFC 6891) that both reading and writing need.

pub const HEADER_LENGTH: usize = 12;

/// The top bits of a compression pointer's first byte.
pub const POINTER: u8 = 0xc0;

pub mod flag {
    pub const RESPONSE: u16 = 0x8000;
    /// All zero in an ordinary query.
    pub const OPCODE: u16 = 0x7800;
    pub const AUTHORITATIVE: u16 = 0x0400;
    pub const TRUNCATED: u16 = 0x0200;
    pub const RECURSION_DESIRED: u16 = 0x0100;
    /// In the first byte of the OPT record's flags.
    pub const DNSSEC_OK: u8 = 0x80;
    /// Beside it (RFC 9824 §5.1).
    pub const COMPACT_OK: u8 = 0x40;
}

pub mod class {
    pub const INTERNET: u16 = 1;
    pub const ANY: u16 = 255;
}

pub mod option {
    pub const NSID: u16 = 3;
    pub const SUBNET: u16 = 8;
    pub const COOKIE: u16 = 10;
    pub const PADDING: u16 = 12;
    pub const EXTENDED_ERROR: u16 = 15;
}
