//! Widens scopes by giving a whole block to one of the networks in it, where the others lie close to that one.
//!
//! Only networks of one kind merge, so nobody's first choice changes. What is lost is the order in which clients
//! spill from a full cluster, and that loss grows with the square of how far they are misplaced. So each block weighs
//! that square against the bits of scope that it would save, from the narrowest blocks upwards.

use super::network::NetworkId;
use super::packed::Packed;
use super::space::{IPV4_FIRST, Runs, host_bits};
use super::sphere::Point;

/// A bit of scope is worth misplacing an address by this share of its network's `spacing`. `cargo bench --bench map`
/// shows what that costs in round trip.
const WORTH_OF_A_BIT: f64 = 0.08;

/// No address moves by more than this share of the `spacing`, however small its block: it may hold many clients.
const FARTHEST: f64 = 0.5;

/// A network that may take addresses from others, and give them its own.
pub struct Area {
    /// The same for areas that differ in nothing but where they are.
    kind: usize,
    centre: Point,
    /// In square kilometres.
    farthest: f64,
    bits_per_square_kilometre: f64,
}

impl Area {
    /// `spacing` is how far apart the clusters around it are, in kilometres.
    pub fn new(kind: usize, centre: Point, spacing: f64) -> Self {
        let farthest = (FARTHEST * spacing).powi(2);
        Self { kind, centre, farthest, bits_per_square_kilometre: (WORTH_OF_A_BIT * spacing).powi(-2) }
    }
}

/// A block whose networks are all areas of one kind.
#[derive(Clone, Copy)]
struct Block<'a> {
    /// The network that suits it best as a whole.
    network: NetworkId,
    area: &'a Area,
    /// IPv4 counts in addresses. IPv6 is mostly empty, so there each block of one network counts as one.
    weight: f64,
    /// Of its addresses' points, by weight.
    sum: Point,
    /// Of the best way to cut it, in weighted bits: scope beyond its own length, and misplacement.
    cost: f64,
    /// The position in `Absorber::given` of its first run.
    first_run: usize,
}

struct Absorber<'a> {
    areas: &'a [Option<&'a Area>],
    /// The network of each run so far.
    given: Vec<NetworkId>,
    /// By their number of host bits, the lower halves that wait for their upper ones.
    waiting: [Option<Block<'a>>; u128::BITS as usize + 1],
    merged: Runs<NetworkId>,
}

/// `runs` holds the ids of networks, and `areas` is by network.
pub fn absorb(runs: &Packed, areas: &[Option<&Area>]) -> Runs<NetworkId> {
    let (given, merged) = (Vec::with_capacity(runs.count()), Runs::with_capacity(runs.count()));
    let mut absorber = Absorber { areas, given, waiting: [None; _], merged };
    let mut changes = runs.changes().peekable();
    while let Some((first, network)) = changes.next() {
        absorber.add_run(first, changes.peek().map_or(u128::MAX, |next| next.0 - 1), NetworkId(network));
    }
    absorber.merged
}

impl<'a> Absorber<'a> {
    fn add_run(&mut self, mut first: u128, last: u128, network: NetworkId) {
        let (area, first_run) = (self.areas[network.index()], self.given.len());
        let is_ipv4 = first >> 32 == IPV4_FIRST >> 32;
        self.given.push(network);
        loop {
            let bits = host_bits(first, last);
            let weight = if is_ipv4 { f64::from(1u32 << bits.min(31)) } else { 1.0 };
            self.merged.set_from(first, network);
            let block =
                area.map(|area| Block { network, area, weight, sum: area.centre.times(weight), cost: 0.0, first_run });
            self.add_block(first, bits, block);
            match first | u128::MAX.unbounded_shr(u128::BITS - bits) {
                end if end == last => return,
                end => first = end + 1,
            }
        }
    }

    fn add_block(&mut self, mut first: u128, mut bits: u32, mut block: Option<Block<'a>>) {
        let height = bits + first.unbounded_shr(bits).trailing_ones();
        while let Some(high) = block.as_mut().filter(|_| bits < height) {
            first &= first - 1;
            match &self.waiting[bits as usize] {
                Some(low) if low.area.kind == high.area.kind => {
                    let apart = high.take_in(low);
                    if high.cost <= apart && self.is_close_to_all(high.area, high.first_run) {
                        self.merged.reset_from(first, high.network);
                    } else {
                        high.cost = apart;
                    }
                }
                _ => block = None,
            }
            bits += 1;
        }
        self.waiting[height as usize] = block;
    }

    fn is_close_to_all(&self, area: &Area, first_run: usize) -> bool {
        let mut others = self.given[first_run..].iter().filter_map(|network| self.areas[network.index()]);
        others.all(|other| area.centre.squared_kilometres_to_all(other.centre, 1.0) <= area.farthest)
    }
}

impl Block<'_> {
    /// Grows by its lower neighbour, at the cost of being one network. Returns the cost of keeping the two apart.
    fn take_in(&mut self, low: &Self) -> f64 {
        let (weight, sum) = (low.weight + self.weight, low.sum.plus(self.sum));
        let apart = low.cost + self.cost + weight;
        let misplacement =
            |area: &Area| area.centre.squared_kilometres_to_all(sum, weight) * area.bits_per_square_kilometre;
        let choices = [low, self].map(|half| (misplacement(half.area), half.network, half.area));
        let (cost, network, area) = choices[usize::from(choices[1].0 < choices[0].0)];
        *self = Self { network, area, weight, sum, cost, first_run: low.first_run };
        apart
    }
}
