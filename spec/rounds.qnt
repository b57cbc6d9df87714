/// One height of protocol/rounds: four validators of equal power, of which one is faulty.
///
/// It specifies what safety rests on. Giving up and patience decide only when a round is left, so here a round
/// may be left at any time. Blocks are always at hand. README.md says how to run it, and what it leaves out.
module rounds {
  // ---- Validators and messages

  pure val HONEST = Set(0, 1, 2)
  /// The faulty validator has no state. It can be heard to say anything, but cannot sign for another.
  pure val FAULTY = 3
  pure val EVERYONE = HONEST.union(Set(FAULTY))
  pure def isQuorum(who: Set[int]): bool = who.size() >= 3
  pure def isWitness(who: Set[int]): bool = who.size() >= 2

  type Block = str
  pure val BLOCKS = Set("A", "B")
  pure val NIL = ""
  pure val ROUNDS = 0.to(3)

  /// A lock stands for a polka: a quorum of prevotes for one block in one round.
  type Lock = { round: int, block: Block }
  pure val NO_LOCK = { round: -1, block: NIL }

  /// A "prevote" or "precommit" is signed, and a "claim" is not. An "entry" is what a validator puts into a later
  /// round's ACS, and an "echo" says that it has vouched for the faulty one's. Only those two have a lock.
  type Message = { kind: str, sender: int, round: int, block: Block, lock: Lock }

  pure def message(kind: str, sender: int, round: int, block: Block): Message =
    { kind: kind, sender: sender, round: round, block: block, lock: NO_LOCK }

  pure def carrying(kind: str, sender: int, round: int, lock: Lock): Message =
    { kind: kind, sender: sender, round: round, block: NIL, lock: lock }

  // ---- State

  type Request = { kind: str, block: Block }
  pure val NO_REQUEST = { kind: "", block: NIL }

  /// A Node is a rounds.Machine. `recovered` says what of it is in the log.
  type Node = {
    id: int,
    round: int,
    lock: Lock,
    excused: bool,               // the height is inherited, so the signer may hold votes that the log does not
    givenUp: int,                // how many rounds a quorum is known to have given up
    // The rest is of the current round.
    opened: bool,                // it takes part; in a later round, because it has made its entry
    entry: Lock,
    offered: bool,               // it has seen the faulty validator's entry
    judged: bool,                // it has had the ACS's output
    claims: Set[(int, Block)],
    prevotes: Set[(int, Block)],
    logged: Request,             // the last vote for a block that it has asked for
    request: Request,            // the last that it has asked for
    pending: bool,               // the signer has yet to sign that
    closed: bool,                // the signer has signed a precommit
  }

  /// `spare` is another log: an old copy, or that of a second node. `said` is all that the validator has ever
  /// sent. The votes in it are what its signer remembers.
  type Validator = { node: Node, spare: Node, signer: str, said: Set[Message] }

  /// `without` names a rule to leave out, to show that it is needed.
  type Setup = { firstRound: str, inherited: Set[Message], isInherited: bool, without: str }

  pure val FIRST_ROUNDS = Set("leader", "agreement")

  var setup: Setup
  var validators: int -> Validator

  def keeps(rule: str): bool = setup.without != rule

  val sent = HONEST.map(i => validators.get(i).said).flatten()

  def senders(kind: str, round: int, block: Block): Set[int] =
    HONEST.filter(i => validators.get(i).said.contains(message(kind, i, round, block)))

  /// Whether anybody could show a quorum of these votes, with the faulty validator's help.
  def provable(kind: str, round: int, block: Block): bool = isQuorum(senders(kind, round, block).union(Set(FAULTY)))

  // ---- The rules of a node

  pure def inRound(id: int, round: int, lock: Lock, excused: bool, givenUp: int): Node = {
    id: id, round: round, lock: lock, excused: excused, givenUp: givenUp,
    opened: round == 0, entry: NO_LOCK, offered: false, judged: false, claims: Set(), prevotes: Set(),
    logged: NO_REQUEST, request: NO_REQUEST, pending: false, closed: false,
  }

  pure def withEmptyLog(id: int, excused: bool): Node = inRound(id, 0, NO_LOCK, excused, 0)

  pure def isLeaving(n: Node): bool = n.givenUp > n.round

  pure def backers(heard: Set[(int, Block)], block: Block): Set[int] = heard.filter(h => h._2 == block).map(h => h._1)

  /// A block whose backers are enough, or NIL.
  pure def backed(heard: Set[(int, Block)], enough: Set[int] => bool): Block =
    BLOCKS.fold(NIL, (found, block) => if (enough(heard.backers(block))) block else found)

  def polka(n: Node): Block = n.prevotes.backed(who => if (keeps("polka")) isQuorum(who) else isWitness(who))

  pure def ask(n: Node, kind: str, block: Block): Node =
    val request = { kind: kind, block: block }
    { ...n, logged: request, request: request, pending: true }

  pure def askForNil(n: Node): Node = { ...n, request: { kind: "precommit", block: NIL }, pending: true }

  /// The lock is logged before the signer sees the precommit.
  pure def lockOn(n: Node, block: Block): Node =
    { ...n, lock: { round: n.round, block: block } }.ask("precommit", block)

  pure def claim(n: Node, block: Block): Node = { ...n, claims: n.claims.union(Set((n.id, block))) }

  /// Claim whatever a witness has: that is some honest validator's candidate.
  def echoClaims(n: Node): Node =
    val needed = if (keeps("witnessOfClaims")) 2 else 1
    BLOCKS.filter(block => n.claims.backers(block).size() >= needed).fold(n, claim)

  /// Prevote what a witness has prevoted in round 0, what a quorum has claimed in a later round, or what has a
  /// polka. Then precommit on a polka.
  def vote(n: Node): Node =
    val hasPrevoted = n.request.kind == "prevote"
    val followed =
      if (n.round == 0) n.prevotes.backed(isWitness)
      else n.claims.backed(who => if (keeps("quorumOfClaims")) isQuorum(who) else who != Set())
    if (n.pending or n.closed) n
    else if (n.polka() != NIL) (if (hasPrevoted) n.lockOn(n.polka()) else n.ask("prevote", n.polka()))
    else if (followed != NIL and not(hasPrevoted)) n.ask("prevote", followed)
    else n

  /// Leave a round only once the signer has signed a precommit in it, if need be for nil. A node that has lost a
  /// lock thereby asks for a second precommit, and gets no further.
  def leave(n: Node): Node =
    val entered = inRound(n.id, n.round + 1, if (keeps("lastingLock")) n.lock else NO_LOCK, n.excused, n.givenUp)
    if (not(n.isLeaving()) or n.pending) n
    else if (not(n.closed) and keeps("closingPrecommit")) n.askForNil()
    else if (entered.isLeaving() and keeps("closingEveryRound")) entered.askForNil()
    else { ...entered, round: n.givenUp }

  /// Enter a later round's ACS with the lock.
  pure def propose(n: Node): Node = if (n.opened or n.isLeaving()) n else { ...n, opened: true, entry: n.lock }

  def advance(n: Node): Node = (if (n.opened) n.echoClaims().vote() else n).leave().propose()

  /// The candidate is the block of the highest chosen lock, and only with no lock the one assembled. An output
  /// short of a quorum may have missed a commit's lock, and gives none.
  def candidate(entries: Set[Message], assembled: Block): Block =
    val locks = entries.map(e => e.lock).exclude(Set(NO_LOCK))
    val highest = locks.fold(NO_LOCK, (best, lock) =>
      if (best == NO_LOCK or (lock.round > best.round) == keeps("highestLock")) lock else best)
    if (not(isQuorum(entries.map(e => e.sender))) and keeps("quorumOfEntries")) NIL
    else if (highest != NO_LOCK and keeps("chosenLock")) highest.block
    else assembled

  /// Round 0 may prevote any block, with no claims.
  pure def voteFirst(n: Node, block: Block): Node = if (n.request == NO_REQUEST) n.ask("prevote", block) else n

  pure def judge(n: Node, block: Block): Node =
    val judged = { ...n, judged: true }
    if (block == NIL) judged else if (n.round == 0) judged.voteFirst(block) else judged.claim(block)

  pure def signed(n: Node): Node = { ...n, pending: false, closed: n.request.kind == "precommit" }

  /// A refused request stands while the round does. On leaving, take turns between nil and the polka's block:
  /// the signer may have signed either for another node. An excused node goes on without a signature.
  def refused(n: Node): Node =
    if (n.excused) { ...n, pending: false, closed: true }
    else if (not(n.isLeaving())) n
    else if (n.request != { kind: "precommit", block: NIL }) n.askForNil()
    else if (n.lock.round == n.round) { ...n, request: { kind: "precommit", block: n.lock.block } }
    else if (n.polka() != NIL and n.opened) n.lockOn(n.polka())
    else n

  /// What a restart leaves. Nothing of round 0's ACS is logged, so the node stays out of it.
  def recovered(n: Node): Node = {
    ...n,
    lock: if (keeps("loggedLock") or n.lock.round < n.round) n.lock else NO_LOCK,
    givenUp: 0, judged: n.judged or n.round == 0, claims: n.claims.filter(c => c._1 == n.id), prevotes: Set(),
    request: n.logged, pending: n.logged != NO_REQUEST, closed: false,
  }

  // ---- Signers

  pure val SIGNERS = Set("file", "tmkms", "horcrux")

  pure def place(vote: Message): int = 2 * vote.round + (if (vote.kind == "precommit") 1 else 0)

  /// Every signer goes only forwards, and signs its last vote again. tmkms also refuses a second block in one
  /// round, and Horcrux answers any earlier vote from its cache.
  def allows(v: Validator, vote: Message): bool =
    val votes = v.said.filter(m => m.kind == "prevote" or m.kind == "precommit")
    val isForwards = votes.forall(m => m.place() < vote.place() or m == vote)
    val isSecondBlock = vote.block != NIL and
      votes.exists(m => m.round == vote.round and m.block != NIL and m.block != vote.block)
    if (not(keeps("signer"))) true
    else if (v.signer == "tmkms") isForwards and not(isSecondBlock)
    else if (v.signer == "horcrux") isForwards or votes.contains(vote)
    else isForwards

  // ---- What can happen to a validator

  type Input =
    | Lead(Block)                                                    // round 0 by a leader: the caller's block
    | Offer({ round: int, lock: Lock })                              // the faulty validator's entry
    | Chosen({ round: int, entries: Set[Message], block: Block })    // the ACS's output, and the block assembled
    | Claims({ round: int, block: Block, senders: Set[int] })
    | Prevotes({ round: int, block: Block, senders: Set[int] })
    | GivenUp(int)                                                   // a quorum has given up so many rounds
    | Crash
    | LoseLog
    | CopyLog                                                        // to the spare
    | SwapLogs                                                       // a failover, or an old log restored
    | Nothing

  pure def say(v: Validator, messages: Set[Message]): Validator = { ...v, said: v.said.union(messages) }

  /// The node applies its rules, and sends its entry and claims.
  def becomes(v: Validator, changed: Node): Validator =
    val n = changed.advance()
    val entry = if (n.opened and n.round > 0) Set(carrying("entry", n.id, n.round, n.entry)) else Set()
    val claims = n.claims.filter(c => c._1 == n.id).map(c => message("claim", n.id, n.round, c._2))
    { ...v, node: n }.say(entry.union(claims))

  def verifies(lock: Lock, round: int): bool =
    lock == NO_LOCK or (lock.round < round and (provable("prevote", lock.round, lock.block) or not(keeps("trueLock"))))

  def handle(v: Validator, input: Input): Validator =
    val n = v.node
    def takesPartIn(round) = n.round == round and n.opened
    match input {
      | Lead(block) => if (n.round == 0 and setup.firstRound == "leader") v.becomes(n.voteFirst(block)) else v
      | Offer(o) =>
          val echo = if (verifies(o.lock, o.round)) Set(carrying("echo", n.id, o.round, o.lock)) else Set()
          if (takesPartIn(o.round) and not(n.offered)) v.say(echo).becomes({ ...n, offered: true }) else v
      | Chosen(c) =>
          if (takesPartIn(c.round) and not(n.judged) and (c.round > 0 or setup.firstRound == "agreement"))
            v.becomes(n.judge(candidate(c.entries, c.block)))
          else v
      | Claims(c) =>
          val heard = c.senders.exclude(Set(n.id)).map(sender => (sender, c.block))
          if (takesPartIn(c.round) and c.round > 0) v.becomes({ ...n, claims: n.claims.union(heard) }) else v
      | Prevotes(p) =>
          val heard = p.senders.exclude(n.prevotes.map(h => h._1)).map(sender => (sender, p.block))
          if (n.round == p.round) v.becomes({ ...n, prevotes: n.prevotes.union(heard) }) else v
      | GivenUp(count) => if (count > n.givenUp) v.becomes({ ...n, givenUp: count }) else v
      | Crash => v.becomes(n.recovered())
      | LoseLog => v.becomes(withEmptyLog(n.id, not(keeps("emptyLogIsNotInherited"))))
      | CopyLog => { ...v, spare: n.recovered() }
      | SwapLogs => { ...v, spare: n.recovered() }.becomes(v.spare)
      | Nothing => v
    }

  /// One call to the signer, which refuses everything while it is away.
  def callSigner(v: Validator, isAway: bool): Validator =
    val n = v.node
    val vote = message(n.request.kind, n.id, n.round, n.request.block)
    if (not(n.pending)) v
    else if (not(isAway) and v.allows(vote)) v.say(Set(vote)).becomes(n.signed())
    else v.becomes(n.refused())

  // ---- The system

  /// The validators of a group each take the input, and then call their signers. Each call says if it is away.
  type Event = { group: Set[int], input: Input, calls: List[bool] }

  /// The last event, for those who replay a trace.
  var event: Event
  var steps: int

  action happen(e: Event): bool = all {
    validators' = HONEST.mapBy(i =>
      val v = validators.get(i)
      if (e.group.contains(i)) e.calls.foldl(v.handle(e.input), callSigner) else v),
    event' = e,
    steps' = steps + 1,
    setup' = setup,
  }

  /// The ACS as an ideal box. It gives entries that their senders really made, and the faulty validator's only with
  /// a lock that an honest one has vouched for. Validators that have lost their logs can break a real ACS, so this
  /// one promises neither the same output to all nor a quorum.
  def entriesOf(sender: int, round: int): Set[Message] =
    val bare = Set(carrying("entry", sender, round, NO_LOCK))
    if (round == 0) bare
    else if (sender != FAULTY) validators.get(sender).said.filter(m => m.kind == "entry" and m.round == round)
    else sent.filter(m => m.kind == "echo" and m.round == round).map(m => carrying("entry", FAULTY, round, m.lock))
      .union(bare)

  def outputs(round: int): Set[Set[Message]] =
    EVERYONE.fold(Set(Set()), (partial, sender) =>
      partial.union(tuples(partial, entriesOf(sender, round)).map(((chosen, entry)) => chosen.union(Set(entry)))))

  def heard(kind: str, round: int, block: Block, among: Set[int]): { round: int, block: Block, senders: Set[int] } =
    { round: round, block: block, senders: senders(kind, round, block).union(Set(FAULTY)).intersect(among) }

  /// An excused node leaves rounds that its signer has not closed, so at an inherited height logs must last.
  val mishaps =
    if (setup.isInherited and keeps("intactLogsIfInherited")) Set(Crash) else Set(Crash, LoseLog, CopyLog, SwapLogs)

  /// What CometBFT may have had a signer sign at this height.
  pure def pasts(i: int): Set[Set[Message]] =
    val prevoted = Set(message("prevote", i, 0, "A"))
    Set(
      Set(), prevoted, Set(message("prevote", i, 0, NIL)),
      prevoted.union(Set(message("precommit", i, 0, "A"))),
      prevoted.union(Set(message("precommit", i, 0, NIL), message("prevote", i, 1, "B"))),
    )

  action begin(s: Setup, signers: int -> str): bool = all {
    setup' = s,
    validators' = HONEST.mapBy(i => {
      node: withEmptyLog(i, s.isInherited), spare: withEmptyLog(i, s.isInherited),
      signer: signers.get(i), said: s.inherited.filter(m => m.sender == i),
    }),
    event' = { group: Set(), input: Nothing, calls: [] },
    steps' = 0,
  }

  action beginAnyhow(without: str, isInherited: bool): bool =
    nondet firstRound = FIRST_ROUNDS.oneOf()
    nondet signers = HONEST.setOfMaps(SIGNERS).oneOf()
    nondet past = tuples(pasts(0), pasts(1), pasts(2)).oneOf()
    val inherited = if (isInherited) past._1.union(past._2).union(past._3) else Set()
    begin({ firstRound: firstRound, inherited: inherited, isInherited: isInherited, without: without }, signers)

  action init =
    nondet die = 1.to(4).oneOf()
    beginAnyhow("", die == 1)

  action step =
    nondet group = HONEST.powerset().oneOf()
    nondet calls = oneOf(Set([], [false], [true], [false, false]))
    nondet round = group.map(i => validators.get(i).node.round).union(Set(0)).oneOf()
    nondet block = BLOCKS.oneOf()
    nondet among = EVERYONE.powerset().oneOf()
    nondet entries = outputs(round).oneOf()
    nondet locked = ROUNDS.oneOf()
    nondet mishap = mishaps.oneOf()
    nondet count = ROUNDS.oneOf()
    nondet input = oneOf(Set(
      Lead(block), Chosen({ round: round, entries: entries, block: block }),
      if (round > 0) Offer({ round: round, lock: { round: locked, block: block } }) else Nothing,
      Claims(heard("claim", round, block, among)), Prevotes(heard("prevote", round, block, among)),
      GivenUp(count), mishap, Nothing,
    ))
    happen({ group: group, input: input, calls: calls })

  // ---- What must hold

  val commits = tuples(ROUNDS, BLOCKS).filter(((round, block)) => provable("precommit", round, block))

  /// A precommit under CometBFT left no lock in the log. If its block has a commit, its signer counts as faulty,
  /// which with FAULTY is more than the protocol bears.
  val forgotALock = setup.inherited.exists(m => m.kind == "precommit" and commits.contains((m.round, m.block)))

  /// No two blocks have a quorum of precommits, each in whatever round.
  val agreement = commits.map(c => c._2).size() <= 1 or (forgotALock and keeps("noInheritedCommit"))
}
