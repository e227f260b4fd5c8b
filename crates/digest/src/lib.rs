//! Distance-preserving digests, blooms, Merkle trees and set reconciliation.
