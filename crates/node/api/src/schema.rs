//! OpenAPI schemas for the ledger's types, which know nothing of OpenAPI. Name one as the
//! `value_type` of a field or as the type of a path parameter.

use proxima_ledger::{MAX_AMOUNT, MAX_SHARDS};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, OneOfBuilder, RefOr, Schema, Type, schema::ArrayBuilder},
};

macro_rules! schemas {
    ($($(#[doc = $doc:literal])+ $name:ident = $builder:expr;)+) => {$(
        $(#[doc = $doc])+
        pub enum $name {}

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                $builder.description(Some(concat!($($doc),+).trim())).into()
            }
        }

        impl ToSchema for $name {}
    )+};
}

schemas! {
    /// 32 bytes in hex: an address, id, key or hash. Read in either case, with or without 0x.
    Hex32 = hex(32);
    /// An Ed25519 signature in hex.
    Hex64 = hex(64);
    /// Bytes in hex.
    HexBytes = text("^([0-9a-fA-F]{2})*$");
    /// A whole number from 0 to 2^63-1, as a decimal string.
    Decimal = decimal();
    /// A whole number from 0 to 2^63-1, as a decimal string or an integer.
    DecimalOrInteger = OneOfBuilder::new().item(decimal()).item(integer(MAX_AMOUNT));
    /// A whole number of up to 32 bits. OpenAPI's own formats are signed.
    Unsigned32 = integer(u32::MAX.into());
    /// A whole number of up to 64 bits.
    Unsigned64 = integer(u64::MAX);
    /// How a transfer crosses shards.
    Mode = mode();
    /// A transfer's stage, as a block records it.
    Status = one_of(&["in_flight", "settled", "refunded", "rejected"]);
    /// A round of votes.
    Phase = one_of(&["prepare", "pre_commit", "commit"]);
    /// The voting rule.
    Protocol = protocol();
    /// How proposals and votes travel within a shard.
    Routing = routing();
    /// A coordinator replica. It changes at every start.
    CoordinatorId = text("^[0-9a-f]{16}$");
    /// A one-way stream of numbered batches between two shards.
    Lane = object([("source", shard().into()), ("destination", shard().into()), ("mode", mode().into())]);
    /// Everything that validators agree on before the first block. Its hash is the chain id.
    Genesis = genesis();
}

fn text(pattern: &str) -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(Type::String)
        .pattern(Some(pattern))
}

fn hex(bytes: usize) -> ObjectBuilder {
    text(&format!("^(0[xX])?[0-9a-fA-F]{{{}}}$", 2 * bytes))
}

fn decimal() -> ObjectBuilder {
    text("^[0-9]{1,19}$")
}

fn integer(maximum: u64) -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(Type::Integer)
        .minimum(Some(0))
        .maximum(Some(maximum))
}

fn one_of(words: &[&str]) -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(Type::String)
        .enum_values(Some(words.iter().copied()))
}

/// An object in which every field is required.
fn object<const N: usize>(fields: [(&str, RefOr<Schema>); N]) -> ObjectBuilder {
    (fields.into_iter()).fold(ObjectBuilder::new(), |object, (name, schema)| {
        object.property(name, schema).required(name)
    })
}

fn list(element: ObjectBuilder) -> RefOr<Schema> {
    ArrayBuilder::new().items(element).into()
}

fn shard() -> ObjectBuilder {
    integer(MAX_SHARDS as u64 - 1)
}

fn mode() -> ObjectBuilder {
    one_of(&proxima_ledger::Mode::ALL.map(proxima_ledger::Mode::as_str))
}

fn protocol() -> ObjectBuilder {
    one_of(&proxima_ledger::Protocol::ALL.map(|each| each.rule().name))
}

fn routing() -> OneOfBuilder {
    let tree = object([("branching", integer(u32::MAX.into()).into())]);
    OneOfBuilder::new()
        .item(one_of(&["flat"]))
        .item(object([("tree", tree.into())]))
}

fn genesis() -> ObjectBuilder {
    let validator = object([
        ("identity", hex(32).into()),
        ("vote", hex(48).into()),
        ("possession", hex(96).into()),
    ]);
    let allocation = object([("address", hex(32).into()), ("balance", decimal().into())]);
    object([
        ("version", integer(u8::MAX.into()).into()),
        ("protocol", protocol().into()),
        ("routing", routing().into()),
        (
            "block_items",
            integer(proxima_ledger::MAX_BLOCK_ITEMS.into()).into(),
        ),
        ("shards", list(object([("validators", list(validator))]))),
        ("coordinator", hex(32).into()),
        ("allocations", list(allocation)),
    ])
}
