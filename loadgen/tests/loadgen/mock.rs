//! A gateway on loopback with a toy ledger behind it, which misbehaves as a test tells it to.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard},
};

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, http::StatusCode, web};
use proxima_client::{
    Client,
    api::{
        AccountView, ApiError, BlockOutcomes, ErrorCode, ErrorResponse, Network, OutboundLane,
        OutcomesPage, PoolSizes, Pruned, PrunedResponse, Stage, Submission, TransferStatus,
        ValidatorStatus,
    },
};
use proxima_ledger::{
    Account, AccountKey, Address, BatchNumber, BlockHash, Chain, Height, ShardId, Signature,
    SignedTransfer, Status, Transfer, TransferId, ValidatorIndex, View,
};
use proxima_loadgen::{LoadError, Measurement, Plan, Stop, Watch, turns_of, workload::Workload};
use serde_json::{Value, json};

const SHARDS: u16 = 2;

/// What the mock does with a cross-shard transfer when it is sent.
#[derive(Clone, Copy)]
pub enum Fate {
    End(Status),
    /// Settles it, and leaves it out of the outcomes.
    SettleUnannounced,
    /// Settles it, and at once prunes that block and all before it.
    SettlePruned,
    /// Accepts it, and keeps nothing.
    Forget,
    Refuse(ErrorCode),
}

pub const SETTLE: Fate = Fate::End(Status::Settled);

#[derive(Default)]
pub struct Faults {
    /// Once a transfer has crossed, this many requests of any kind get a 503.
    pub outage_requests: u32,
    /// Likewise, a proxy tells this many to wait for eight seconds.
    pub limited_requests: u32,
    pub restarts_when_crossed: bool,
    pub dead_validator: bool,
    pub never_quiet: bool,
    /// The first validator of each shard claims a height far beyond the true one.
    pub boasting_validator: bool,
    /// Once a transfer has crossed, this many statuses show its lane undelivered, and until then
    /// the coordinator has counted nothing.
    pub draining_statuses: u32,
    /// This many times, someone else takes the nonce of a faucet's transfer just before it.
    pub faucet_races: u32,
}

pub struct Ledger {
    pub faults: Faults,
    /// Each cross-shard transfer as first sent, in order.
    pub crossing: Vec<Submission>,
    /// The size of each request that held a cross-shard transfer.
    pub requests: Vec<usize>,
    /// Given the transfer's place in `crossing`, and how often it was sent before.
    fate: fn(usize, u32) -> Fate,
    chain: Arc<Chain>,
    accounts: HashMap<Address, Account>,
    attempts: HashMap<TransferId, (usize, u32)>,
    waiting: HashMap<(Address, u64), (Transfer, Fate)>,
    stages: HashMap<TransferId, Stage>,
    blocks: [Vec<BlockOutcomes>; SHARDS as usize],
    /// By shard: how many of `blocks` are no longer shown.
    pruned_blocks: [usize; SHARDS as usize],
}

pub struct Mock {
    pub client: Client,
    ledger: web::Data<Mutex<Ledger>>,
}

pub fn faucets() -> Vec<AccountKey> {
    let key = |shard| proxima_testkit::account_key(SHARDS, ShardId(shard), 0);
    (0..SHARDS).map(key).collect()
}

impl Mock {
    /// The server lives as long as the test's runtime.
    pub fn start(fate: fn(usize, u32) -> Fate, faults: Faults) -> Self {
        let rich = Account {
            balance: 10_u64.pow(18),
            nonce: 0,
        };
        // It takes four to outvote one.
        let validators = if faults.boasting_validator { 4 } else { 2 };
        let ledger = web::Data::new(Mutex::new(Ledger {
            faults,
            crossing: Vec::new(),
            requests: Vec::new(),
            fate,
            chain: Chain::new(proxima_testkit::genesis(SHARDS, validators)).unwrap(),
            accounts: faucets().iter().map(|key| (key.address(), rich)).collect(),
            attempts: HashMap::new(),
            waiting: HashMap::new(),
            stages: HashMap::new(),
            blocks: Default::default(),
            pruned_blocks: Default::default(),
        }));
        let shared = ledger.clone();
        let app = move || {
            App::new()
                .app_data(shared.clone())
                .app_data(web::PayloadConfig::new(8 << 20))
                .default_service(web::to(serve))
        };
        let server = HttpServer::new(app).workers(1).disable_signals();
        let server = server.bind(("127.0.0.1", 0)).unwrap();
        let client = Client::new(&server.addrs()[0].to_string()).unwrap();
        tokio::spawn(server.run());
        Self { client, ledger }
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    pub async fn load(&self, plan: &Plan) -> Result<Measurement, LoadError> {
        load(&self.client, &faucets(), plan).await
    }
}

/// Runs a plan on two shards, with nobody watching.
pub async fn load(
    client: &Client,
    faucets: &[AccountKey],
    plan: &Plan,
) -> Result<Measurement, LoadError> {
    let watch = Watch {
        injector: None,
        progress: &|_| (),
        note: &drop,
        after_run: &|| Box::pin(async {}),
        stop: &Stop::default(),
    };
    let turns = Vec::from_iter(turns_of(plan));
    proxima_loadgen::run_live(client, faucets, &Workload::new(plan, 2)?, &turns, watch).await
}

async fn serve(
    ledger: web::Data<Mutex<Ledger>>,
    request: HttpRequest,
    query: web::Query<HashMap<String, usize>>,
    body: web::Bytes,
) -> HttpResponse {
    let path: Vec<_> = request.path().split('/').skip(2).collect();
    let (mut ledger, from) = (ledger.lock().unwrap(), query.get("from").copied());
    if let Some(error) = ledger.pruned_answer(&path, from) {
        return HttpResponse::Gone().json(PrunedResponse { error });
    }
    if !ledger.crossing.is_empty() && ledger.faults.limited_requests > 0 {
        ledger.faults.limited_requests -= 1;
        let mut limited = HttpResponse::TooManyRequests();
        return limited.insert_header(("Retry-After", "8")).finish();
    }
    match ledger.answer(&path, from, &body) {
        Ok(Value::String(text)) => HttpResponse::Ok().body(text),
        Ok(value) => HttpResponse::Ok().json(value),
        Err(code) => HttpResponse::build(StatusCode::from_u16(code.http_status()).unwrap())
            .json(refusal(code)),
    }
}

fn refusal(code: ErrorCode) -> ErrorResponse {
    ApiError::new(code, "the mock says no").into()
}

fn submission(value: &Value) -> Submission {
    let text = |name: &str| value[name].as_str().unwrap();
    let transfer = Transfer {
        from: text("from").parse().unwrap(),
        to: text("to").parse().unwrap(),
        amount: text("amount").parse().unwrap(),
        nonce: text("nonce").parse().unwrap(),
        mode: text("mode").parse().unwrap(),
        existing_only: false,
    };
    let signature: Signature = text("signature").parse().unwrap();
    Submission {
        signed: SignedTransfer {
            transfer,
            signature,
        },
        hint: value["hint"] != false,
    }
}

impl Ledger {
    fn pruned_answer(&self, path: &[&str], from: Option<usize>) -> Option<Pruned> {
        let shard = match path {
            ["shards", shard, "outcomes"] => Some(shard.parse::<usize>().unwrap())
                .filter(|it| from <= Some(self.pruned_blocks[*it]))?,
            ["transfers", id] if !self.stages.contains_key(&id.parse().unwrap()) => {
                self.pruned_blocks.iter().position(|count| *count > 0)?
            }
            _ => return None,
        };
        let oldest_block = Height(self.pruned_blocks[shard] as u64).next();
        Some(Pruned::new(
            ShardId(shard as u16),
            oldest_block,
            "it is gone",
        ))
    }

    fn answer(
        &mut self,
        path: &[&str],
        from: Option<usize>,
        body: &[u8],
    ) -> Result<Value, ErrorCode> {
        if !self.crossing.is_empty() && self.faults.outage_requests > 0 {
            self.faults.outage_requests -= 1;
            return Err(ErrorCode::Unavailable);
        }
        let shard_at = |text: &str| ShardId(text.parse().unwrap());
        Ok(match path {
            ["network"] => json!(Network::new(&self.chain, |_, _| None)),
            ["transfers"] => self.submit_all(&serde_json::from_slice::<Vec<_>>(body).unwrap()),
            ["transfers", id] => {
                let id = id.parse().unwrap();
                json!(TransferStatus {
                    id,
                    status: *self.stages.get(&id).ok_or(ErrorCode::NotFound)?,
                    shard: ShardId(0),
                    height: None,
                    delivered: false,
                })
            }
            ["accounts", address] => {
                let address: Address = address.parse().unwrap();
                let (account, shard) = (
                    self.accounts.get(&address),
                    proxima_ledger::shard_of(&address, SHARDS),
                );
                let account = account.copied().unwrap_or_default();
                json!(AccountView::new(account, shard, self.height(shard)))
            }
            ["shards", shard, "outcomes"] => {
                let blocks = self.blocks[usize::from(shard_at(shard).0)].iter();
                json!(OutcomesPage {
                    tip: self.height(shard_at(shard)),
                    blocks: blocks.skip(from.unwrap() - 1).cloned().collect(),
                })
            }
            ["shards", "1", "validators", "1", _] if self.faults.dead_validator => {
                return Err(ErrorCode::Unavailable);
            }
            ["shards", shard, "validators", index, "status"] => {
                json!(self.status(shard_at(shard), ValidatorIndex(index.parse().unwrap())))
            }
            ["shards", shard, "validators", index, "metrics"] => {
                let chosen = self.faults.restarts_when_crossed && [*shard, *index] == ["0", "1"];
                let started = u8::from(chosen && !self.crossing.is_empty());
                json!(format!("proxima_start_time_seconds {started}\n"))
            }
            ["coordinators"] => json!({"coordinators": ["c0"]}),
            ["coordinators", id, "status"] => {
                let height = |shard| json!({"shard": shard, "height": self.height(ShardId(shard))});
                let open = u8::from(self.faults.never_quiet && !self.crossing.is_empty());
                json!({"id": id, "shards": [height(0), height(1)], "lanes": [], "open_batches": open})
            }
            ["coordinators", _, "metrics"] if self.faults.draining_statuses > 0 => json!(""),
            // No real mode costs 7, so a report that says so can only have read it here.
            ["coordinators", _, "metrics"] => {
                let line = |it: &Submission| {
                    let mode = it.signed.transfer.mode;
                    format!("proxima_paper_messages_total{{mode=\"{mode}\",scope=\"cross\"}} 7\n")
                };
                json!(self.crossing.iter().map(line).collect::<String>())
            }
            _ => return Err(ErrorCode::NotFound),
        })
    }

    fn height(&self, shard: ShardId) -> Height {
        Height(self.blocks[usize::from(shard.0)].len() as u64)
    }

    fn status(&mut self, shard: ShardId, index: ValidatorIndex) -> ValidatorStatus {
        let mut outbound = Vec::new();
        if let Some(first) = self.crossing.first()
            && self.faults.draining_statuses > 0
        {
            self.faults.draining_statuses -= 1;
            outbound.push(OutboundLane {
                lane: self.chain.lane_of(&first.signed.transfer).unwrap(),
                sent: BatchNumber(1),
                delivered: BatchNumber(0),
                backlog_items: 1,
            });
        }
        let is_boast = self.faults.boasting_validator && index == ValidatorIndex(0);
        ValidatorStatus {
            chain_id: self.chain.id(),
            shard,
            index,
            height: Height(self.height(shard).0 + 1_000_000 * u64::from(is_boast)),
            hash: BlockHash([0; 32]),
            view: View(0),
            leader: index,
            ready: true,
            syncing: false,
            pool: PoolSizes::default(),
            reputation: Vec::new(),
            outbound,
            inbound: Vec::new(),
            open_escrows: 0,
            escrow_value: 0,
            faults: Vec::new(),
            traffic: None,
        }
    }

    fn submit_all(&mut self, values: &[Value]) -> Value {
        let batch: Vec<_> = values.iter().map(submission).collect();
        if (batch.iter()).any(|it| self.chain.lane_of(&it.signed.transfer).is_some()) {
            self.requests.push(batch.len());
        }
        let answers = batch.into_iter().map(|each| match self.submit(each) {
            Ok(id) => json!({"id": id}),
            Err(code) => json!(refusal(code)),
        });
        answers.collect()
    }

    fn submit(&mut self, submission: Submission) -> Result<TransferId, ErrorCode> {
        let verified = submission.signed.verify(self.chain.id());
        let id = verified.map_err(|_| ErrorCode::BadSignature)?.transfer_id();
        let transfer = submission.signed.transfer;
        if self.stages.contains_key(&id) {
            return Ok(id);
        }
        let sender = (self.accounts.get_mut(&transfer.from)).ok_or(ErrorCode::Unfunded)?;
        if self.faults.faucet_races > 0
            && transfer.nonce == sender.nonce
            && transfer.nonce.is_multiple_of(5)
        {
            self.faults.faucet_races -= 1;
            sender.nonce += 1;
        }
        if transfer.nonce < sender.nonce {
            return Err(ErrorCode::NonceUsed);
        }
        let mut fate = SETTLE;
        if self.chain.lane_of(&transfer).is_some() {
            let (place, attempts) = self.attempts.entry(id).or_insert_with(|| {
                self.crossing.push(submission);
                (self.crossing.len() - 1, 0)
            });
            fate = (self.fate)(*place, *attempts);
            *attempts += 1;
        }
        match fate {
            Fate::Refuse(code) => return Err(code),
            Fate::Forget => return Ok(id),
            Fate::End(_) | Fate::SettleUnannounced | Fate::SettlePruned => {}
        }
        self.stages.insert(id, Stage::Pending);
        (self.waiting).insert((transfer.from, transfer.nonce), (transfer, fate));
        let next = |ledger: &Self| (transfer.from, ledger.accounts[&transfer.from].nonce);
        while let Some((transfer, fate)) = self.waiting.remove(&next(self)) {
            self.execute(transfer, fate);
        }
        Ok(id)
    }

    fn execute(&mut self, transfer: Transfer, fate: Fate) {
        let id = transfer.id(self.chain.id());
        let sender = self.accounts.get_mut(&transfer.from).unwrap();
        sender.nonce += 1;
        let status = match fate {
            _ if sender.balance < transfer.amount => Status::Rejected,
            Fate::End(status) => status,
            _ => Status::Settled,
        };
        self.stages.insert(id, status.into());
        let mut shard = proxima_ledger::shard_of(&transfer.from, SHARDS);
        if status == Status::Settled {
            sender.balance -= transfer.amount;
            self.accounts.entry(transfer.to).or_default().balance += transfer.amount;
            shard = proxima_ledger::shard_of(&transfer.to, SHARDS);
        }
        if !matches!(fate, Fate::SettleUnannounced) {
            let block = BlockOutcomes::new(self.height(shard).next(), [(id, status)]);
            self.blocks[usize::from(shard.0)].push(block);
        }
        if matches!(fate, Fate::SettlePruned) {
            self.stages.remove(&id);
            self.pruned_blocks[usize::from(shard.0)] = self.height(shard).0 as usize;
        }
    }
}
