//! Positions in the lists of one [`Config`](super::Config). They mean nothing in another config; names do.

macro_rules! id {
    ($(#[$doc:meta])* $name:ident($integer:ty)) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $integer);

        impl $name {
            /// The config's limits keep every list short enough for its id.
            pub fn from_index(index: usize) -> Self {
                Self(index as $integer)
            }

            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

id!(
    /// A position in `Config::clusters`.
    ClusterId(u16)
);
id!(
    /// A position in `Config::servers`.
    ServerId(u32)
);
id!(
    /// A position in `Config::classes`.
    ClassId(u8)
);
id!(
    /// A position in `Config::checks`.
    CheckId(u16)
);
id!(
    /// A position in `Config::services`.
    ServiceId(u16)
);

/// The number in a steered name such as `a212`: one customer's content.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serial(pub u32);
