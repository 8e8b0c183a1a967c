//! Walker's alias method in whole numbers, so that its probabilities are known exactly.

/// One of a power of two of equal ranges of draws. A draw below `threshold`
/// picks the first outcome, any other the second.
#[derive(Debug, Clone, Copy)]
pub struct Slot {
    pub threshold: u64,
    pub outcomes: [usize; 2],
}

/// Positive counts that add up to 2^`bits`, in proportion to the positive `weights`.
pub fn quantise(weights: &[f64], bits: u32) -> Vec<u64> {
    let whole = 1u64 << bits;
    let scale = whole as f64 / weights.iter().sum::<f64>();
    let mut counts: Vec<u64> = (weights.iter())
        .map(|weight| ((weight * scale).round() as u64).max(1))
        .collect();
    let sum: u64 = counts.iter().sum();
    if let Some(largest) = counts.iter_mut().max() {
        *largest = *largest + whole - sum;
    }
    counts
}

/// `slots` slots, a power of two and at least one per count, that share out the draws.
pub fn table(counts: &[u64], slots: usize) -> Vec<Slot> {
    let size = counts.iter().sum::<u64>() / slots as u64;
    let mut left = counts.to_vec();
    left.resize(slots, 0);
    let (mut short, mut long): (Vec<_>, Vec<_>) = (0..slots).partition(|&at| left[at] < size);
    let mut donors: Vec<usize> = (0..slots).collect();
    while let (Some(at), Some(&donor)) = (short.pop(), long.last()) {
        donors[at] = donor;
        left[donor] -= size - left[at];
        if left[donor] < size {
            short.extend(long.pop());
        }
    }
    let slot = |at: usize| Slot {
        // A full slot has one outcome; this keeps its threshold within the range of draws.
        threshold: at as u64 * size + left[at] % size,
        outcomes: [if at < counts.len() { at } else { donors[at] }, donors[at]],
    };
    (0..slots).map(slot).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_outcome_gets_exactly_its_count_of_draws() {
        for weights in [vec![1.0], vec![1.0, 1.0], vec![5.0, 1e-9, 0.3, 2.0, 2.0]] {
            let counts = quantise(&weights, 12);
            let slots = table(&counts, 8);
            let mut drawn = vec![0; weights.len()];
            for draw in 0..1u64 << 12 {
                let slot = slots[(draw >> 9) as usize];
                drawn[slot.outcomes[usize::from(draw >= slot.threshold)]] += 1;
            }
            assert_eq!(drawn, counts);
            assert!(counts.iter().all(|&count| count > 0));
        }
    }
}
