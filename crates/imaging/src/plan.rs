//! Which encodes the wanted slots call for.

use std::collections::BTreeSet;

use fanlight_model::{Band, Family, Format, Mask, Recipe, SlotSet};

use crate::Request;
use crate::codec::Codec;
use crate::pixels::Size;
use crate::score::is_scorable;

/// The target of a cell that no search fills.
const LOSSLESS_TARGET: u8 = 100;

/// What a slot asks for. Slots with the same cell share one decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cell {
    pub size: Size,
    pub family: Family,
    pub target: u8,
}

/// How to make the candidate for one cell.
pub(crate) struct Order {
    pub cell: Cell,
    pub band: Band,
    /// Or why the cell's format has no encoder that fits.
    pub codec: Result<Codec, String>,
}

pub(crate) struct Plan<'a> {
    recipe: &'a Recipe,
    pub source_size: Size,
    original_family: Format,
    /// Narrow before wide, and a higher target before a lower one.
    pub orders: Vec<Order>,
}

impl<'a> Plan<'a> {
    pub fn new(request: &Request<'a>, source_size: Size, original_family: Format) -> Plan<'a> {
        let mut plan = Plan { recipe: request.recipe, source_size, original_family, orders: Vec::new() };
        let mut covered = plan.cells(request.existing.filled());
        for mask in request.wanted.iter() {
            if covered.insert(plan.cell(mask)) {
                plan.orders.push(plan.order(mask));
            }
        }
        plan.orders.sort_by_key(|order| (order.cell.size, std::cmp::Reverse(order.cell.target)));
        plan
    }

    pub fn cell(&self, mask: Mask) -> Cell {
        let size = self.recipe.slot_size(mask, self.source_size);
        let target =
            if self.is_lossless(mask) { LOSSLESS_TARGET } else { self.recipe.band(mask.save_data()).target };
        Cell { size, family: mask.family(), target }
    }

    /// The sizes whose pixels the orders need.
    pub fn sizes(&self) -> BTreeSet<Size> {
        self.orders.iter().map(|order| order.cell.size).collect()
    }

    fn cells(&self, slots: SlotSet) -> BTreeSet<Cell> {
        slots.iter().map(|mask| self.cell(mask)).collect()
    }

    fn is_lossless(&self, mask: Mask) -> bool {
        !is_scorable(self.recipe.slot_size(mask, self.source_size))
            || (mask.family() == Family::Original && self.original_family == Format::Png)
    }

    fn order(&self, mask: Mask) -> Order {
        let cell = self.cell(mask);
        let is_lossless = self.is_lossless(mask);
        let format = match cell.family {
            Family::Original if is_lossless => Format::Png,
            Family::Original => Format::Jpeg,
            Family::Webp => Format::Webp,
            Family::Avif => Format::Avif,
            Family::Svg => Format::Svg,
        };
        let (width, height) = cell.size;
        let choose = if is_lossless { Codec::lossless } else { Codec::lossy };
        let codec = match choose(format, self.recipe) {
            None => Err(format!("{format} is lossy, and {width}x{height} is too small to score")),
            Some(codec) => match codec.traits().max_side {
                limit if width.max(height) > limit => {
                    Err(format!("{format} cannot hold {width}x{height}: its limit is {limit} pixels a side"))
                }
                _ => Ok(codec),
            },
        };
        Order { cell, band: self.recipe.band(mask.save_data()), codec }
    }
}
