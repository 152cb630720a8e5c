//! Gives the RRSIG records of an RRset: from the cache, or newly signed if the budget allows.

use std::hash::Hasher;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use arc_swap::{ArcSwapOption, Guard};
use arrayvec::ArrayVec;
use foldhash::HashMap;
use siphasher::sip128::{Hasher128, SipHasher13};

use super::budget::Subject;
use super::cache::{Cache, Cached};
use super::canonical::signed_bytes;
use super::key::{Key, Signature};
use super::keyset::Keyset;
use crate::zone::{MAX_NAME_LENGTH, RecordType, name};

const DAY: u32 = 86_400;

/// A signature is valid from this long before it is made, for resolvers whose clocks are behind, or in local time.
const BACKDATED: u32 = DAY;

/// Long enough to outlast any TTL that resolvers honour, and short enough that an old answer cannot be replayed for long.
const VALIDITY: u32 = 7 * DAY;

/// A signature is renewed at an age between this and twice this, so that those of one start do not all come due at once.
const RENEWED_AFTER: u32 = DAY / 2;

/// One that cannot be renewed for want of budget is sent up to this age.
const OLDEST: u32 = 4 * DAY;

/// The fields of an RRSIG before the signer's name (RFC 4034 §3.1).
const HEAD_LENGTH: usize = 18;

/// The data of an RRSIG record.
type Rrsig = ArrayVec<u8, { HEAD_LENGTH + MAX_NAME_LENGTH + size_of::<Signature>() }>;

/// The signed zones, by origin in lower case.
pub type Zones = HashMap<Box<[u8]>, ZoneKeys>;

pub enum ZoneKeys {
    Ready(Keyset),
    /// It must be signed, but its keys would make it bogus. Every query for it fails.
    Refused,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// How many signatures are kept.
    pub cache: usize,
    /// Signatures a second that each thread may make for invented names.
    pub budget: u32,
}

/// What all threads sign with. It outlives a reload, and so do its signatures.
pub struct Signing {
    /// Spares a router without signed zones the load of `setting`.
    is_on: AtomicBool,
    setting: ArcSwapOption<Setting>,
    /// Since the Unix epoch. It is read only before signing.
    clock: fn() -> Duration,
    hasher: SipHasher13,
    /// By subject.
    made: [AtomicU64; 2],
    withheld: [AtomicU64; 2],
    /// The last minute in which a signature was sent, and the greatest age of one in it.
    oldest: AtomicU64,
}

struct Setting {
    zones: Zones,
    cache: Arc<Cache>,
    budget: u32,
}

/// The keys of one moment.
pub struct Keys<'a> {
    signing: &'a Signing,
    setting: Guard<Option<Arc<Setting>>>,
}

/// Signs for one zone and one query.
#[derive(Clone, Copy)]
pub struct Signer<'a> {
    signing: &'a Signing,
    setting: &'a Setting,
    pub keyset: &'a Keyset,
    origin: &'a [u8],
    /// Unix seconds.
    now: u32,
}

/// There is no signature, and none may be made now.
#[derive(Debug)]
pub struct Unsigned;

#[derive(Debug, Clone, Copy, Default)]
pub struct SigningCounts {
    /// By subject, since the start.
    pub made: [u64; 2],
    pub withheld: [u64; 2],
    /// Of the signatures that were sent in the last minute, in seconds.
    pub greatest_age: u32,
}

impl Signing {
    pub fn new(clock: fn() -> Duration) -> Self {
        // The standard library's hasher is keyed from the system's randomness.
        let key = || std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
        Self {
            is_on: AtomicBool::new(false),
            setting: ArcSwapOption::empty(),
            clock,
            hasher: SipHasher13::new_with_keys(key(), key()),
            made: Default::default(),
            withheld: Default::default(),
            oldest: AtomicU64::new(0),
        }
    }

    /// Replaces all keys at once. The signatures of keys that stay are kept.
    pub fn install(&self, zones: Zones, Limits { cache, budget }: Limits) {
        let former = self.setting.load_full();
        let kept = former.as_ref().map(|former| Arc::clone(&former.cache)).filter(|it| it.is_for(cache));
        let is_on = !zones.is_empty();
        let setting = || Setting { zones, cache: kept.unwrap_or_else(|| Arc::new(Cache::new(cache))), budget };
        self.setting.store(is_on.then(setting).map(Arc::new));
        self.is_on.store(is_on, Relaxed);
    }

    /// `None` if no zone is signed.
    #[inline]
    pub fn keys(&self) -> Option<Keys<'_>> {
        self.is_on.load(Relaxed).then(|| Keys { signing: self, setting: self.setting.load() })
    }

    pub fn counts(&self) -> SigningCounts {
        let (oldest, minute) = (self.oldest.load(Relaxed), (self.clock)().as_secs() / 60);
        SigningCounts {
            made: self.made.each_ref().map(|count| count.load(Relaxed)),
            withheld: self.withheld.each_ref().map(|count| count.load(Relaxed)),
            greatest_age: if (oldest >> 32) + 1 >= minute { oldest as u32 } else { 0 },
        }
    }

    #[inline]
    fn note_age(&self, age: u32, now: u32) {
        let (noted, own) = (self.oldest.load(Relaxed), u64::from(now / 60) << 32 | u64::from(age));
        if own > noted || own >> 32 != noted >> 32 {
            self.oldest.store(own, Relaxed);
        }
    }
}

impl Keys<'_> {
    /// `None` for a zone that is not signed, and an error for one that is refused.
    #[inline]
    pub fn signer<'a>(&'a self, origin: &'a [u8], now: u32) -> Option<Result<Signer<'a>, Unsigned>> {
        let setting = self.setting.as_deref()?;
        Some(match setting.zones.get(origin)? {
            ZoneKeys::Ready(keyset) => Ok(Signer { signing: self.signing, setting, keyset, origin, now }),
            ZoneKeys::Refused => Err(Unsigned),
        })
    }
}

impl Signer<'_> {
    /// The data of one RRSIG for each key. `owner` is in lower case. Records in another order are signed anew.
    #[inline]
    pub fn sign<'d>(
        &self,
        subject: Subject,
        owner: &[u8],
        (record_type, ttl): (RecordType, u32),
        records: impl Iterator<Item = &'d [u8]> + Clone,
    ) -> impl Iterator<Item = Result<Rrsig, Unsigned>> {
        let mut hasher = self.signing.hasher;
        hasher.write_u64(u64::from(ttl) << 32 | u64::from(record_type.0) << 16 | self.origin.len() as u64);
        hasher.write(owner);
        for data in records.clone() {
            hasher.write_u16(data.len() as u16);
            hasher.write(data);
        }
        let rrset = hasher.finish128().as_u128();
        self.keyset.signing(record_type).map(move |key| {
            let head = |signed_at| self.head(key, owner, (record_type, ttl), signed_at);
            let make = || key.sign(&signed_bytes(&head(self.now), owner, (record_type, ttl), records.clone()));
            let Cached { signed_at, signature } = self.signature(subject, rrset ^ key.identity(), make)?;
            self.signing.note_age(self.now.saturating_sub(signed_at), self.now);
            let mut rrsig = head(signed_at);
            rrsig.try_extend_from_slice(&signature).map_err(|_| Unsigned)?;
            Ok(rrsig)
        })
    }

    #[inline]
    fn signature(&self, subject: Subject, id: u128, make: impl Fn() -> Option<Signature>) -> Result<Cached, Unsigned> {
        /// Threads read the clock at different moments. A signature from further ahead is from before it was set back.
        const AHEAD: u32 = 60;
        let age = |cached: &Cached| self.now.wrapping_add(AHEAD).wrapping_sub(cached.signed_at).saturating_sub(AHEAD);
        let cached = self.setting.cache.get(id, self.now).filter(|cached| age(cached) < OLDEST);
        match cached {
            Some(cached) if age(&cached) < RENEWED_AFTER + (id >> 64) as u32 % RENEWED_AFTER => Ok(cached),
            _ => self.renew(subject, id, &make).or(cached).ok_or_else(|| {
                self.signing.withheld[subject as usize].fetch_add(1, Relaxed);
                Unsigned
            }),
        }
    }

    #[inline(never)]
    fn renew(&self, subject: Subject, id: u128, make: &dyn Fn() -> Option<Signature>) -> Option<Cached> {
        let signature = subject.spend(self.setting.budget, (self.signing.clock)()).then(make)??;
        let cached = Cached { signed_at: self.now, signature };
        self.setting.cache.put(id, subject, cached);
        self.signing.made[subject as usize].fetch_add(1, Relaxed);
        Some(cached)
    }

    #[inline]
    fn head(&self, key: &Key, owner: &[u8], (record_type, ttl): (RecordType, u32), signed_at: u32) -> Rrsig {
        // Neither the root nor a first label of `*` counts.
        let labels = name::suffixes(owner).count() - 1 - usize::from(name::first_label(owner) == b"*");
        let mut head = [0; HEAD_LENGTH];
        head[..2].copy_from_slice(&record_type.0.to_be_bytes());
        head[2..4].copy_from_slice(&[key.algorithm_number(), labels as u8]);
        head[4..8].copy_from_slice(&ttl.to_be_bytes());
        head[8..12].copy_from_slice(&signed_at.wrapping_add(VALIDITY).to_be_bytes());
        head[12..16].copy_from_slice(&signed_at.wrapping_sub(BACKDATED).to_be_bytes());
        head[16..].copy_from_slice(&key.tag().to_be_bytes());
        let mut rrsig = Rrsig::new();
        // There is room for any name.
        let _ = rrsig.try_extend_from_slice(&head).and_then(|()| rrsig.try_extend_from_slice(self.origin));
        rrsig
    }
}
