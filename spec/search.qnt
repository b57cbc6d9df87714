/// Aims the random search. `rounds::step` seldom finishes a round, let alone three, so `likelyStep` mostly takes
/// a round's inputs in their natural order. It adds no behaviour: each of its events is one of `step`'s, but
/// perhaps with one more call to the signer.
module search {
  import rounds.* from "./rounds"
  export rounds.*

  /// A list repeats what should be likely.
  pure val GROUPS = [HONEST, HONEST, HONEST, HONEST, HONEST, Set(0, 1), Set(0, 2), Set(1, 2), Set(0), Set(1), Set(2)]
  pure val PROMPT = [false, false, false]
  pure val CALLS = [PROMPT, PROMPT, PROMPT, PROMPT, PROMPT, PROMPT, PROMPT, PROMPT, PROMPT, [false], [true], []]
  pure val ORDER = ["offer", "choose", "claim", "prevote", "prevote", "mishap", "leave"]

  val latestRound = HONEST.map(i => validators.get(i).node.round).fold(0, (a, b) => if (a > b) a else b)

  pure def orElse(some: Set[a], others: Set[a]): Set[a] = if (some == Set()) others else some

  /// `isOdd` asks for a less usual input of the same kind.
  action inTurn(turn: str, group: Set[int], calls: List[bool], round: int, isOdd: bool): bool =
    action take(input) = happen({ group: group, input: input, calls: calls })
    nondet anyBlock = BLOCKS.oneOf()
    if (turn == "offer" and round > 0) {
      nondet locked = 0.to(if (isOdd) round else round - 1).oneOf()
      take(Offer({ round: round, lock: { round: locked, block: anyBlock } }))
    } else if (turn == "offer" or turn == "choose") {
      nondet entries = outputs(round).filter(o => isOdd or o.size() == 3).orElse(outputs(round)).oneOf()
      if (round == 0 and setup.firstRound == "leader") take(Lead(anyBlock))
      else take(Chosen({ round: round, entries: entries, block: anyBlock }))
    } else if (turn == "claim" or turn == "prevote") {
      nondet block = BLOCKS.filter(b => isOdd or senders(turn, round, b) != Set()).orElse(BLOCKS).oneOf()
      nondet among = (if (isOdd) EVERYONE.powerset() else Set(EVERYONE)).oneOf()
      if (turn == "prevote") take(Prevotes(heard(turn, round, block, among)))
      else if (round > 0) take(Claims(heard(turn, round, block, among)))
      else take(if (isOdd and mishaps.contains(CopyLog)) CopyLog else Nothing)
    } else if (turn == "mishap") {
      nondet mishap = mishaps.union(Set(Nothing)).oneOf()
      take(mishap)
    } else {
      val count = round + (if (isOdd) 2 else 1)
      take(if (ROUNDS.contains(count)) GivenUp(count) else Nothing)
    }

  action likelyStep =
    nondet group = GROUPS.indices().oneOf()
    nondet calls = CALLS.indices().oneOf()
    nondet die = 1.to(16).oneOf()
    nondet anyRound = HONEST.map(i => validators.get(i).node.round).oneOf()
    val round = if (die <= 4) anyRound else latestRound
    if (die == 1) step else inTurn(ORDER[steps % ORDER.length()], GROUPS[group], CALLS[calls], round, die >= 14)

  /// The search has to find this one's fork by itself, which shows that it gets far enough to find any.
  action initWithoutClosingPrecommit = beginAnyhow("closingPrecommit", false)
}
