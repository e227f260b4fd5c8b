use proptest::prelude::*;
use proxima_digest::Id;
use proxima_digest::merkle::{Proof, root};

use crate::fixtures::{ids, items};

/// The roots come from a separate implementation of RFC 6962, section 2.1.
#[test]
fn roots_match_known_values() {
    for (count, expected) in [
        (
            0,
            "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
        ),
        (
            1,
            "7f9c9e31ac8256ca2f258583df262dbc7d6f68f2a03043d5c99a4ae5a7396ce9",
        ),
        (
            2,
            "28fb81e496897e0ce886f08602392e9239b65c659041e5202163e58ad898f444",
        ),
        (
            3,
            "ba8d94b7fbcecae7b81c4c80574fe24734a6917bf9c1ecd66ff3e0c34ead4620",
        ),
        (
            7,
            "7318881c41fce3c1de3640df8e8c110c93f43f686b74204a9d1ad5b8c71c2047",
        ),
    ] {
        let leaves: Vec<Id> = (0..count).map(|byte| [byte; 32]).collect();
        assert_eq!(hex::encode(root(&leaves)), expected);
    }
}

#[test]
fn a_node_cannot_pass_for_a_leaf() {
    let leaves = ids(&items(0..4));
    let nodes = [root(&leaves[..2]), root(&leaves[2..])];
    assert!(
        !Proof::new(&nodes, 0)
            .unwrap()
            .verify(&nodes[0], &root(&leaves))
    );
}

#[test]
fn there_is_no_proof_past_the_end() {
    assert_eq!(Proof::new(&[], 0), None);
    assert_eq!(Proof::new(&ids(&items(0..3)), 3), None);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_proof_holds_for_its_own_leaf_and_root_alone(count in 1..70u64, pick: prop::sample::Index) {
        let leaves = ids(&items(0..count));
        let (index, top) = (pick.index(leaves.len()), root(&leaves));
        let proof = Proof::new(&leaves, index).unwrap();
        for (position, leaf) in leaves.iter().enumerate() {
            prop_assert_eq!(proof.verify(leaf, &top), position == index);
        }
        prop_assert!(!proof.verify(&leaves[index], &root(&leaves[1..])));
    }

    #[test]
    fn a_path_cannot_be_changed_cut_or_extended(count in 2..70u64, pick: prop::sample::Index) {
        let leaves = ids(&items(0..count));
        let index = pick.index(leaves.len());
        let encoded = borsh::to_vec(&Proof::new(&leaves, index).unwrap()).unwrap();
        let (place, path): ([u32; 2], Vec<Id>) = borsh::from_slice(&encoded).unwrap();
        let holds = |path: &[Id]| {
            let proof: Proof = borsh::from_slice(&borsh::to_vec(&(place, path)).unwrap()).unwrap();
            proof.verify(&leaves[index], &root(&leaves))
        };
        let mut changed = path.clone();
        pick.get_mut(&mut changed)[0] ^= 1;
        prop_assert!(holds(&path));
        prop_assert!(!holds(&changed));
        prop_assert!(!holds(&path[1..]));
        prop_assert!(!holds(&[&path, &path[..1]].concat()));
    }
}
