//! `POST /v1/transfers`: what is sent, how it is read, and what comes back.

use std::{fmt, str::FromStr};

use proxima_ledger::{
    Address, ChainId, MAX_AMOUNT, Mode, Signature, SignedTransfer, Transfer, TransferId, decimal,
};
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{DeserializeOwned, SeqAccess, Visitor},
};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::{
    ApiError, ErrorCode,
    limits::{MAX_BODY_BYTES, MAX_TRANSFERS_PER_REQUEST},
    schema,
};

/// A signed transfer, as it is submitted to a validator's mempool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "TransferRequest")]
pub struct Submission {
    pub signed: SignedTransfer,
    /// Whether the destination may be told early. The signature does not cover it.
    pub hint: bool,
}

impl From<SignedTransfer> for Submission {
    fn from(signed: SignedTransfer) -> Self {
        Self { signed, hint: true }
    }
}

/// A signed transfer. Any other field is refused.
// It has no `Deserialize`, because `parse_submitted` gives better errors.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TransferRequest {
    #[schema(value_type = schema::Hex32)]
    pub from: Address,
    #[schema(value_type = schema::Hex32)]
    pub to: Address,
    #[serde(with = "decimal")]
    #[schema(value_type = schema::DecimalOrInteger)]
    pub amount: u64,
    #[serde(with = "decimal")]
    #[schema(value_type = schema::DecimalOrInteger)]
    pub nonce: u64,
    #[schema(value_type = schema::Mode)]
    pub mode: Mode,
    /// Ed25519, over the 32 bytes of the transfer's id.
    #[schema(value_type = schema::Hex64)]
    pub signature: Signature,
    /// Pay only an account that the ledger has seen before. False if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub existing_only: Option<bool>,
    /// False withholds the early hint of a `digest` transfer. It is not signed. True if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<bool>,
    /// The chain that it was signed for, so that a mistake is told from a bad signature.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<schema::Hex32>)]
    pub chain_id: Option<ChainId>,
}

impl From<Submission> for TransferRequest {
    fn from(Submission { signed, hint }: Submission) -> Self {
        let transfer = signed.transfer;
        Self {
            from: transfer.from,
            to: transfer.to,
            amount: transfer.amount,
            nonce: transfer.nonce,
            mode: transfer.mode,
            signature: signed.signature,
            existing_only: transfer.existing_only.then_some(true),
            hint: (!hint).then_some(false),
            chain_id: None,
        }
    }
}

/// One transfer, or an array of up to 10,000. A malformed element fails alone.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(untagged)]
pub enum SubmitRequest {
    One(Box<TransferRequest>),
    Many(Vec<TransferRequest>),
}

/// The transfer is in a validator's mempool or already executed. Sending it again is always safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Accepted {
    #[schema(value_type = schema::Hex32)]
    pub id: TransferId,
}

/// What became of one element of an array.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SubmitResult {
    #[schema(value_type = schema::Hex32)]
    Id(TransferId),
    Error(ApiError),
}

impl From<Result<TransferId, ApiError>> for SubmitResult {
    fn from(result: Result<TransferId, ApiError>) -> Self {
        result.map_or_else(Self::Error, Self::Id)
    }
}

impl From<SubmitResult> for Result<TransferId, ApiError> {
    fn from(result: SubmitResult) -> Self {
        match result {
            SubmitResult::Id(id) => Ok(id),
            SubmitResult::Error(error) => Err(error),
        }
    }
}

/// A body that has been read. No signature in it has been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Submitted {
    One(Submission),
    /// In the order of the array.
    Many(Vec<Result<Submission, ApiError>>),
}

/// Reads the body of `POST /v1/transfers` on a node of `chain`.
pub fn parse_submitted(body: &[u8], chain: ChainId) -> Result<Submitted, ApiError> {
    if body.len() > MAX_BODY_BYTES {
        let message = format!("the body is over {MAX_BODY_BYTES} bytes");
        return Err(ApiError::new(ErrorCode::TooLarge, message));
    }
    let text = str::from_utf8(body).map_err(|_| not_json("it is not UTF-8 text"))?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    if !text.trim_start().starts_with('[') {
        let value: &RawValue = serde_json::from_str(text).map_err(not_json)?;
        return parse_one(value, chain).map(Submitted::One);
    }
    let Elements { kept, count } = serde_json::from_str(text).map_err(not_json)?;
    if count > kept.len() {
        let message = format!(
            "the array has {count} transfers, and the limit is {MAX_TRANSFERS_PER_REQUEST}"
        );
        return Err(ApiError::new(ErrorCode::TooLarge, message));
    }
    let parsed = kept.into_iter().map(|element| parse_one(element, chain));
    Ok(Submitted::Many(parsed.collect()))
}

fn not_json(cause: impl fmt::Display) -> ApiError {
    ApiError::new(
        ErrorCode::MalformedJson,
        format_args!("the body is not JSON: {cause}"),
    )
}

/// A transfer's fields, still as text, so that an error can name the one at fault.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a"))]
struct Fields<'a> {
    from: Option<&'a RawValue>,
    to: Option<&'a RawValue>,
    amount: Option<&'a RawValue>,
    nonce: Option<&'a RawValue>,
    mode: Option<&'a RawValue>,
    signature: Option<&'a RawValue>,
    existing_only: Option<&'a RawValue>,
    hint: Option<&'a RawValue>,
    chain_id: Option<&'a RawValue>,
}

fn parse_one(value: &RawValue, chain: ChainId) -> Result<Submission, ApiError> {
    if !value.get().starts_with('{') {
        return Err(ApiError::new(
            ErrorCode::MalformedJson,
            "a transfer must be a JSON object",
        ));
    }
    let fields: Fields = serde_json::from_str(value.get())
        .map_err(|error| ApiError::new(ErrorCode::MalformedField, without_position(&error)))?;
    let mode: String = required("mode", fields.mode)?;
    let transfer = Transfer {
        from: text("from", fields.from)?,
        to: text("to", fields.to)?,
        amount: number("amount", fields.amount)?,
        nonce: number("nonce", fields.nonce)?,
        mode: mode
            .parse()
            .map_err(|cause| ApiError::field("mode", cause))?,
        existing_only: optional("existing_only", fields.existing_only)?.unwrap_or(false),
    };
    let signature = text("signature", fields.signature)?;
    let hint = optional("hint", fields.hint)?.unwrap_or(true);
    match optional::<ChainId>("chain_id", fields.chain_id)? {
        Some(other) if other != chain => Err(ApiError::new(
            ErrorCode::WrongChain,
            format_args!("the transfer is for chain {other}, and this network is {chain}"),
        )),
        _ => Ok(Submission {
            signed: SignedTransfer {
                transfer,
                signature,
            },
            hint,
        }),
    }
}

fn optional<T: DeserializeOwned>(
    name: &str,
    value: Option<&RawValue>,
) -> Result<Option<T>, ApiError> {
    value
        .map(|value| serde_json::from_str(value.get()))
        .transpose()
        .map_err(|error| ApiError::field(name, without_position(&error)))
}

fn required<T: DeserializeOwned>(name: &str, value: Option<&RawValue>) -> Result<T, ApiError> {
    optional(name, value)?.ok_or_else(|| ApiError::field(name, "this field is required"))
}

/// [`required`], for a value that is written as a string. Nearly all are valid and have no escapes,
/// and those need not be read as JSON a third time.
fn text<T: FromStr + DeserializeOwned>(
    name: &str,
    value: Option<&RawValue>,
) -> Result<T, ApiError> {
    let unquoted = value.and_then(|value| value.get().strip_prefix('"')?.strip_suffix('"'));
    (unquoted.and_then(|text| text.parse().ok())).map_or_else(|| required(name, value), Ok)
}

fn number(name: &str, value: Option<&RawValue>) -> Result<u64, ApiError> {
    #[derive(Deserialize)]
    struct Number(#[serde(with = "decimal")] u64);

    match required(name, value)? {
        Number(number @ 0..=MAX_AMOUNT) => Ok(number),
        Number(number) => Err(ApiError::field(
            name,
            format_args!("{number} is above {MAX_AMOUNT}"),
        )),
    }
}

/// A position within one field or element would mislead: the caller counts from the body's start.
fn without_position(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let position = format!(" at line {} column {}", error.line(), error.column());
    message
        .strip_suffix(&position)
        .unwrap_or(&message)
        .to_owned()
}

/// An array's elements. Those past the limit are only counted.
#[derive(Default)]
struct Elements<'a> {
    kept: Vec<&'a RawValue>,
    count: usize,
}

impl<'de> Deserialize<'de> for Elements<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Elements<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an array of transfers")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut array: A) -> Result<Self, A::Error> {
        while let Some(element) = array.next_element()? {
            self.count += 1;
            if self.count <= MAX_TRANSFERS_PER_REQUEST {
                self.kept.push(element);
            }
        }
        Ok(self)
    }
}
