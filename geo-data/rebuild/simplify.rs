//! Covers a long sequence with few stretches, by a beam search for the least sum of errors and changes.

/// More candidates than this no longer change the result much.
const BEAM: usize = 24;

/// A way to cover everything so far.
#[derive(Clone, Copy)]
struct Candidate {
    label: usize,
    cost: f64,
    /// Its last stretch.
    stretch: usize,
}

struct Stretch {
    first: usize,
    label: usize,
    previous: Option<usize>,
}

/// The first item and the label of each stretch. A stretch costs 1, and giving item `index` a label
/// costs `error(index, label)`.
pub fn simplify(labels: &[usize], error: impl Fn(usize, usize) -> f64) -> Vec<(usize, usize)> {
    let mut stretches = Vec::new();
    // Cheapest first.
    let mut beam: Vec<Candidate> = Vec::new();
    for (index, &label) in labels.iter().enumerate() {
        if beam.iter().all(|candidate| candidate.label != label) {
            let best = beam.first().copied();
            beam.push(Candidate { label, cost: best.map_or(0.0, |best| best.cost) + 1.0, stretch: stretches.len() });
            stretches.push(Stretch { first: index, label, previous: best.map(|best| best.stretch) });
        }
        for candidate in beam.iter_mut().filter(|candidate| candidate.label != label) {
            candidate.cost += error(index, candidate.label);
        }
        beam.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        // Changing to it later would be cheaper than keeping it.
        let limit = beam[0].cost + 1.0;
        beam.retain(|candidate| candidate.cost <= limit);
        beam.truncate(BEAM);
    }
    let backwards =
        std::iter::successors(beam.first().map(|best| best.stretch), |&stretch| stretches[stretch].previous);
    let mut found: Vec<_> = backwards.map(|stretch| (stretches[stretch].first, stretches[stretch].label)).collect();
    found.reverse();
    start_earlier(&mut found, &error);
    found
}

/// The search starts a stretch only at an item with its label, though those just before may suit it better too.
fn start_earlier(stretches: &mut [(usize, usize)], error: impl Fn(usize, usize) -> f64) {
    for index in 1..stretches.len() {
        let [(floor, before), (first, label)] = [stretches[index - 1], stretches[index]];
        let (mut gain, mut best) = (0.0, 0.0);
        for item in (floor + 1..first).rev() {
            gain += error(item, before) - error(item, label);
            if gain > best {
                (best, stretches[index].0) = (gain, item);
            }
        }
    }
}
