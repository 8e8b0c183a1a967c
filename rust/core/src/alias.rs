//! Walker's alias method: a draw from a fixed law with one random number and no branch.

use crate::random::Stream;

/// The second item is drawn from `cut` on.
#[derive(Debug, Clone)]
struct Column<T> {
    cut: u64,
    items: [T; 2],
}

#[derive(Debug, Clone)]
pub struct Alias<T>(Vec<Column<T>>);

impl<T: Copy> Alias<T> {
    /// Vose's construction, from items with positive weights.
    pub fn new(items: &[(f64, T)]) -> Self {
        let scale = items.len() as f64 / items.iter().map(|(weight, _)| weight).sum::<f64>();
        let mut heights: Vec<f64> = items.iter().map(|(weight, _)| weight * scale).collect();
        let mut columns: Vec<_> = (items.iter())
            .map(|&(_, item)| Column {
                cut: u64::MAX,
                items: [item; 2],
            })
            .collect();
        let (mut short, mut tall): (Vec<usize>, Vec<usize>) =
            (0..items.len()).partition(|&at| heights[at] < 1.0);
        while let (Some(low), Some(&high)) = (short.pop(), tall.last()) {
            columns[low].cut = (heights[low] * u64::MAX as f64) as u64;
            columns[low].items[1] = items[high].1;
            heights[high] -= 1.0 - heights[low];
            if heights[high] < 1.0 {
                short.extend(tall.pop());
            }
        }
        Self(columns)
    }

    /// The same law over other items.
    pub fn map<U>(&self, mut convert: impl FnMut(T) -> U) -> Alias<U> {
        let columns = self.0.iter().map(|column| Column {
            cut: column.cut,
            items: column.items.map(&mut convert),
        });
        Alias(columns.collect())
    }

    #[inline(always)]
    pub fn draw(&self, stream: &mut Stream) -> &T {
        let draw = u128::from(stream.bits()) * self.0.len() as u128;
        let column = &self.0[(draw >> 64) as usize];
        &column.items[usize::from(draw as u64 >= column.cut)]
    }
}
