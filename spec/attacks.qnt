/// Why each safety rule is there. An attack forks the chain if its rule is left out, and fails against the whole
/// specification. Its moves use only what has really been sent by then, so they are legal either way.
module attacks {
  import rounds.* from "./rounds"

  // ---- Moves

  /// All sign through Horcrux, which refuses the least.
  action startFrom(without: str, isInherited: bool, inherited: Set[Message]): bool =
    nondet firstRound = FIRST_ROUNDS.oneOf()
    begin(
      { firstRound: firstRound, inherited: inherited, isInherited: isInherited, without: without },
      HONEST.mapBy(_ => "horcrux"))

  action start(without: str): bool = startFrom(without, false, Set())

  action give(group: Set[int], input: Input): bool = happen({ group: group, input: input, calls: [false, false] })

  /// The ACS chooses these senders: the honest with their lowest lock, and the faulty with its highest.
  action choose(group: Set[int], round: int, chosen: Set[int], assembled: Block): bool =
    def isWorst(entry) = entriesOf(entry.sender, round).forall(other =>
      if (entry.sender == FAULTY) other.lock.round <= entry.lock.round else other.lock.round >= entry.lock.round)
    val entries = chosen.map(sender => entriesOf(sender, round)).flatten().filter(isWorst)
    give(group, Chosen({ round: round, entries: entries, block: assembled }))

  action prevoteFirst(group: Set[int], block: Block): bool =
    if (setup.firstRound == "leader") give(group, Lead(block)) else choose(group, 0, HONEST, block)

  action hearClaims(group: Set[int], round: int, block: Block): bool =
    give(group, Claims(heard("claim", round, block, EVERYONE)))

  action hearPrevotes(group: Set[int], round: int, block: Block): bool =
    give(group, Prevotes(heard("prevote", round, block, EVERYONE)))

  action offer(round: int, lock: Lock): bool = give(Set(2), Offer({ round: round, lock: lock }))

  action befall(i: int, mishap: Input): bool = give(Set(i), if (mishaps.contains(mishap)) mishap else Nothing)

  // Validators 0 and 1 commit A with the faulty one. Then 1 and 2 are to commit B with it.
  pure val FOR_A = Set(0, 1)
  pure val FOR_B = Set(1, 2)

  run commitAFirst = prevoteFirst(FOR_A, "A").then(hearPrevotes(FOR_A, 0, "A"))

  run commitASecond =
    give(HONEST, GivenUp(1)).then(choose(HONEST, 1, HONEST, "A"))
      .then(hearClaims(FOR_A, 1, "A")).then(hearPrevotes(FOR_A, 1, "A"))

  run pushB(round: int): bool = hearClaims(FOR_B, round, "B").then(hearPrevotes(FOR_B, round, "B"))

  run chooseB(round: int): bool = choose(FOR_B, round, Set(1, 2, FAULTY), "B").then(pushB(round))

  run goOnToB(round: int): bool = give(FOR_B, GivenUp(round)).then(chooseB(round))

  // ---- Attacks

  run plainly(without: str): bool = start(without).then(commitAFirst).then(goOnToB(1))
  run chosenLockTest = plainly("chosenLock").expect(not(agreement))
  run plainlyFailsTest = plainly("").expect(agreement)

  /// Two blocks are locked in round 0, one of them on a mere witness of prevotes.
  run twoLocks(without: str): bool =
    start(without).then(prevoteFirst(Set(0, 1), "B")).then(prevoteFirst(Set(2), "A"))
      .then(hearPrevotes(Set(0), 0, "B")).then(hearPrevotes(Set(1, 2), 0, "A"))
      .then(give(HONEST, GivenUp(1))).then(choose(FOR_B, 1, Set(0, 1, FAULTY), "B")).then(pushB(1))
  run polkaTest = twoLocks("polka").expect(not(agreement))
  run twoLocksFailsTest = twoLocks("").expect(agreement)

  run voteTwice(without: str): bool =
    start(without).then(commitAFirst).then(befall(1, LoseLog))
      .then(prevoteFirst(FOR_B, "B")).then(hearPrevotes(FOR_B, 0, "B"))
  run signerTest = voteTwice("signer").expect(not(agreement))
  run voteTwiceFailsTest = voteTwice("").expect(agreement)

  run crash(without: str): bool = start(without).then(commitAFirst).then(befall(1, Crash)).then(goOnToB(1))
  run loggedLockTest = crash("loggedLock").expect(not(agreement))
  run crashFailsTest = crash("").expect(agreement)

  run laterCrash(without: str): bool =
    start(without).then(commitAFirst).then(give(FOR_B, GivenUp(1))).then(befall(1, Crash)).then(goOnToB(2))
  run lastingLockTest = laterCrash("lastingLock").expect(not(agreement))
  run laterCrashFailsTest = laterCrash("").expect(agreement)

  run lostLog(without: str): bool = start(without).then(commitAFirst).then(befall(1, LoseLog)).then(goOnToB(1))
  run closingPrecommitTest = lostLog("closingPrecommit").expect(not(agreement))
  run emptyLogIsNotInheritedTest = lostLog("emptyLogIsNotInherited").expect(not(agreement))
  run lostLogFailsTest = lostLog("").expect(agreement)

  /// Once it sees the polka again, the node gets past its signer, and has its lock back.
  run regainedLockFailsTest =
    start("").then(commitAFirst).then(befall(1, LoseLog)).then(give(FOR_B, GivenUp(1)))
      .then(hearPrevotes(Set(1), 0, "A")).then(chooseB(1))
      .expect(agreement and validators.get(1).node.entry == { round: 0, block: "A" })

  /// The second node is still in round 0, whose nil the signer has in its cache.
  run failover(without: str): bool = start(without).then(commitASecond).then(befall(1, SwapLogs)).then(goOnToB(2))
  run closingEveryRoundTest = failover("closingEveryRound").expect(not(agreement))
  run failoverFailsTest = failover("").expect(agreement)

  run forgedLock(without: str): bool =
    start(without).then(commitAFirst).then(give(FOR_B, GivenUp(2)))
      .then(offer(2, { round: 1, block: "B" })).then(chooseB(2))
  run trueLockTest = forgedLock("trueLock").expect(not(agreement))
  run forgedLockFailsTest = forgedLock("").expect(agreement)

  /// Only the faulty validator sees round 0's polka for B, and it shows that lock after A has a commit.
  run olderLock(without: str): bool =
    start(without).then(prevoteFirst(FOR_B, "B")).then(commitASecond).then(give(FOR_B, GivenUp(2)))
      .then(offer(2, { round: 0, block: "B" })).then(chooseB(2))
  run highestLockTest = olderLock("highestLock").expect(not(agreement))
  run olderLockFailsTest = olderLock("").expect(agreement)

  run shortOutput(without: str): bool =
    start(without).then(commitAFirst).then(give(FOR_B, GivenUp(1)))
      .then(choose(FOR_B, 1, Set(2, FAULTY), "B")).then(pushB(1))
  run quorumOfEntriesTest = shortOutput("quorumOfEntries").expect(not(agreement))
  run shortOutputFailsTest = shortOutput("").expect(agreement)

  run falseClaim(without: str): bool =
    start(without).then(commitAFirst).then(give(FOR_B, GivenUp(1))).then(hearClaims(FOR_B, 1, "B")).then(pushB(1))
  run witnessOfClaimsTest = falseClaim("witnessOfClaims").expect(not(agreement))
  run quorumOfClaimsTest = falseClaim("quorumOfClaims").expect(not(agreement))
  run falseClaimFailsTest = falseClaim("").expect(agreement)

  // ---- What an inherited height assumes. No rule of the machine stops these.

  /// The second node is excused too, so the signer's refusal does not hold it.
  run inheritedFailover(without: str): bool =
    startFrom(without, true, Set()).then(commitAFirst).then(befall(1, SwapLogs)).then(goOnToB(1))
  run noFailoverIfInheritedTest = inheritedFailover("intactLogsIfInherited").expect(not(agreement))

  /// Validator 1 leaves round 0 while its signer is away, loses its log, and then precommits in round 0.
  run inheritedLostLog(without: str): bool =
    startFrom(without, true, Set()).then(happen({ group: Set(1), input: GivenUp(1), calls: [true] }))
      .then(befall(1, LoseLog)).then(commitAFirst).then(goOnToB(1))
  run noLostLogIfInheritedTest = inheritedLostLog("intactLogsIfInherited").expect(not(agreement))

  /// CometBFT had precommitted A, and the locks did not come along.
  run inheritedCommit(without: str): bool =
    val votes = tuples(Set("prevote", "precommit"), FOR_A).map(((kind, i)) => message(kind, i, 0, "A"))
    startFrom(without, true, votes).then(goOnToB(1))
  run noInheritedCommitTest = inheritedCommit("noInheritedCommit").expect(not(agreement))
}
