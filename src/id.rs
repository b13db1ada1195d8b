//! Distinct index types, so that a rule's number cannot be taken for a symbol's.

/// Declares a `u32` index into a `Vec` of the given element type.
macro_rules! define_id {
    ($(#[$doc:meta])* $name:ident $(=> $element:ty)?) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub u32);

        #[allow(dead_code)] // Not every index type needs both conversions.
        impl $name {
            pub fn new(index: usize) -> Self {
                $crate::budget::checkpoint();
                Self(u32::try_from(index).expect("size limits keep indices within 32 bits"))
            }

            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        $(
            impl std::ops::Index<$name> for Vec<$element> {
                type Output = $element;

                fn index(&self, id: $name) -> &$element {
                    &self[id.index()]
                }
            }

            impl std::ops::IndexMut<$name> for Vec<$element> {
                fn index_mut(&mut self, id: $name) -> &mut $element {
                    &mut self[id.index()]
                }
            }
        )?
    };
}

pub(crate) use define_id;
