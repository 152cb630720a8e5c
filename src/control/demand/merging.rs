//! Adds a few items to a long sorted list in place, as building it anew in each step would be most of the step.

/// Both are in rising order of `key`. A newcomer goes after the items that have its key.
pub fn merge_into<T: Copy, K: Ord>(items: &mut Vec<T>, newcomers: &[T], key: impl Fn(&T) -> K) {
    let mut unmoved = items.len();
    items.extend_from_slice(newcomers);
    for (earlier, newcomer) in newcomers.iter().enumerate().rev() {
        let at = items[..unmoved].iter().rposition(|item| key(item) <= key(newcomer)).map_or(0, |before| before + 1);
        items.copy_within(at..unmoved, at + earlier + 1);
        items[at + earlier] = *newcomer;
        unmoved = at;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_is_a_stable_sort_of_both() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let [mut items, newcomers] = [(); 2].map(|()| {
                let mut list: Vec<_> = (0..random.u8(..9)).map(|_| (random.u8(..6), random.u32(..))).collect();
                list.sort_unstable();
                list
            });
            let mut expected = [&items[..], &newcomers].concat();
            expected.sort_by_key(|item| item.0);
            merge_into(&mut items, &newcomers, |item| item.0);
            assert_eq!(items, expected);
        }
    }
}
