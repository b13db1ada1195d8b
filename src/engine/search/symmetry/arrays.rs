//! Recovers the arrays from the names of slots and objects, and checks that they are laid out regularly.

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::program::{Domain, Program};

#[derive(Default)]
pub struct Arrays {
    /// By the name up to the index, such as `nodes[].queue`.
    pub dimensions: IndexMap<String, Dimension>,
    /// Slots or objects whose names differ only in their indices: their address at index 0, and their number.
    pub families: IndexMap<String, (Option<i64>, i64)>,
    pub slots: Vec<Location>,
    pub objects: FxHashMap<String, Location>,
}

pub struct Dimension {
    pub length: i64,
    pub stride: i64,
    /// The least addresses with the indices 0 and 1.
    starts: [i64; 2],
}

pub struct Location {
    pub address: i64,
    pub family: usize,
    /// Each dimension with its index, from the outermost.
    pub indices: Vec<(usize, i64)>,
}

impl Arrays {
    /// Succeeds only if every family is a full grid, in which an address is linear in the indices.
    pub fn of(program: &Program) -> Option<Arrays> {
        let mut arrays = Arrays::default();
        for (address, slot) in (0..).zip(&program.slots) {
            let name = if slot.name.is_empty() { &address.to_string() } else { &slot.name };
            let location = arrays.locate(name, address)?;
            arrays.slots.push(location);
        }
        let locals = program.functions.iter().flat_map(|function| &function.locals).map(|local| &local.domain);
        let results = program.functions.iter().flat_map(|function| &function.result);
        let mut seen = FxHashSet::default();
        for domain in program.slots.iter().map(|slot| &slot.domain).chain(locals).chain(results) {
            let Domain::Reference(objects) = domain else { continue };
            if !seen.insert((objects.as_ptr(), objects.len())) {
                continue;
            }
            for (slot, name) in objects.iter() {
                if !arrays.objects.contains_key(name) {
                    let location = arrays.locate(name, slot.0.into())?;
                    arrays.objects.insert(name.clone(), location);
                }
                (arrays.objects[name].address == i64::from(slot.0)).then_some(())?;
            }
        }
        for dimension in arrays.dimensions.values_mut().filter(|dimension| dimension.length > 1) {
            dimension.stride = dimension.starts[1] - dimension.starts[0];
        }
        for Location { address, family, indices } in arrays.slots.iter().chain(arrays.objects.values()) {
            let (mut origin, mut size) = (*address, 1i64);
            for &(dimension, index) in indices {
                origin = origin.checked_sub(index.checked_mul(arrays.dimensions[dimension].stride)?)?;
                size = size.checked_mul(arrays.dimensions[dimension].length)?;
            }
            let (known, count) = &mut arrays.families[*family];
            (*known.get_or_insert(origin) == origin && *count == size).then_some(())?;
        }
        Some(arrays)
    }

    fn locate(&mut self, name: &str, address: i64) -> Option<Location> {
        let (mut pattern, mut rest, mut indices) = (String::new(), name, Vec::new());
        while let Some((before, after)) = rest.split_once('[') {
            let (index, after) = after.split_once(']')?;
            let index = i64::from(index.parse::<u32>().ok()?);
            pattern += before;
            let entry = self.dimensions.entry(pattern.clone());
            indices.push((entry.index(), index));
            let dimension = entry.or_insert(Dimension { length: 0, stride: 0, starts: [i64::MAX; 2] });
            dimension.length = dimension.length.max(index + 1);
            dimension.starts.get_mut(index as usize).into_iter().for_each(|start| *start = address.min(*start));
            pattern += "[]";
            rest = after;
        }
        let entry = self.families.entry(pattern + rest);
        let family = entry.index();
        entry.or_default().1 += 1;
        Some(Location { address, family, indices })
    }
}
