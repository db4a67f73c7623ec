"""Put together again a factor, such as 1 - p or N - I - R, that was typed multiplied out."""

from __future__ import annotations

from collections import Counter, defaultdict

from symepi.language.brackets import Brackets
from symepi.language.expression import Expr
from symepi.language.monomials import Monomial, Signature, shape, sum_of

# More terms than this are not searched for common factors.
_MOST_REGROUPED = 200


class Regrouping(Brackets):
    def with_shares(self, name: str, terms: list[Monomial]) -> list[Monomial]:
        """Puts x - p*x together as (1 - p)*x, unless each may be a flow of its own."""
        groups: dict[Signature, list[Monomial]] = defaultdict(list)
        for term in terms:
            groups[self.reader.moving(term).signature].append(term)
        replaced: dict[Monomial, Monomial | None] = {}
        # The constants of the shares that are beyond doubt, which vouch for others like them.
        known: list[Counter[object]] = []
        small = [group for group in groups.values() if 1 < len(group) <= _MOST_REGROUPED]
        for group in small * 2:
            for base in sorted(group, key=lambda term: len(term.atoms)):
                shares = [t for t in group if t not in replaced and base.powers < t.powers]
                if base in replaced or all(t.weight * base.weight > 0 for t in shares):
                    continue
                whole = joined(base, shares, base.powers)
                share, constants = shape(whole.factors[0]), self.reader.fixed(whole).powers
                is_known = any(share in each and (each & constants).total() > 1 for each in known)
                if not is_known and self._may_be_flows(name, base, shares):
                    break
                replaced |= dict.fromkeys(shares) | {base: whole}
                known.append(constants)
        return list(filter(None, (replaced.get(term, term) for term in terms)))

    def _may_be_flows(self, name: str, base: Monomial, shares: list[Monomial]) -> bool:
        """Whether these are like a birth and a death, or like a loss and another's transfer."""
        if len(self.reader.drivers(base)) < 2 and self.vanishes(base, name):
            return True
        return (
            base.weight < 0
            and base.signature in self.totals
            and any(
                term.weight == -share.weight < 0 and self.vanishes(term, other)
                for share in shares
                for other, term in self.ends.get(share.signature, ())
            )
        )

    def with_populations(
        self, name: str, terms: list[Monomial], fed: set[Signature]
    ) -> list[Monomial]:
        """Puts beta*I - beta*I*I - beta*R*I together, among terms that no other equation shares.

        `fed` are the products of compartments by which other equations gain.
        """
        reader = self.reader
        gains = [term for term in terms if term.weight > 0]
        losses = [term for term in terms if term.weight < 0]
        if len(terms) > _MOST_REGROUPED:
            return terms
        result, degrees = [], Counter(len(reader.drivers(gain)) for gain in gains)
        for gain in sorted(gains, key=lambda term: (len(reader.drivers(term)), -len(term.atoms))):
            moving = reader.moving(gain)
            free = [loss for loss in losses if reader.moving(loss).signature not in fed]
            common, taken = self._population(name, gain, losses, free)
            # Those who are partly immune count with a weight, as in N - I - (1 - s)*V.
            takes_weighted = bool(taken) and degrees[len(reader.drivers(gain))] == 1
            for loss in losses if moving.atoms and common > moving.powers else ():
                if loss not in taken and common < loss.powers:
                    extra = loss.without(common)
                    is_member = takes_weighted and loss in free and reader.counted(extra)
                    if is_member or not reader.reads(extra.size):
                        taken[loss] = loss
            left = (t.weighing(t.weight - taken[t].weight) if t in taken else t for t in losses)
            losses = [term for term in left if term.weight]
            result.append(joined(gain, list(taken.values()), common) if taken else gain)
        return result + losses

    def _population(
        self, name: str, gain: Monomial, losses: list[Monomial], free: list[Monomial]
    ) -> tuple[Counter[object], dict[Monomial, Monomial]]:
        """The common factor of the largest rest in a gain, and what it takes of each loss."""
        entry, reader = self.entries[name], self.reader
        found: list[tuple[Counter[object], dict[Monomial, Monomial]]] = [(gain.powers, {})]
        for own in (loss for loss in losses if self._crowds(gain, loss, entry)):
            unit, taken, members = own.without(Counter([shape(entry)])).powers, {}, set()
            for loss in losses:
                if unit < loss.powers and loss.weight <= own.weight and loss in (own, *free):
                    extra = loss.without(unit)
                    if len(extra.atoms) == 1 and (member := reader.counted(extra)):
                        taken[loss] = loss.weighing(own.weight)
                        members.add(member.name)
            is_crowding = any(members <= names for names in self.crowded)
            if not is_crowding and (reader.reads(gain.size) or len(members) > 1):
                found.append((gain.powers & own.powers, taken))
        return max(found, key=lambda each: len(each[1]))

    def _crowds(self, gain: Monomial, loss: Monomial, entry: Expr) -> bool:
        """Whether these are c*N and c*x, or c and c*x/N, with a rate constant in c."""
        reader = self.reader
        if len(reader.drivers(loss)) != len(reader.drivers(gain)) + 1:
            return False
        size, share = gain.without(loss.powers), loss.without(gain.powers)
        if reader.reads(size.size) or reader.counted(share) != entry:
            return False
        if size.atoms and len(share.atoms) > 1:
            return False
        constants = [len(reader.fixed(term).atoms) for term in (gain, size, loss)]
        return constants[0] > constants[1] or not (constants[0] or constants[2])


def joined(base: Monomial, others: list[Monomial], common: Counter[object]) -> Monomial:
    """The sum of terms, with these atoms and the first one's weight taken out."""
    inner = [t.without(common).weighing(t.weight / base.weight) for t in (base, *others)]
    outer = base.without(base.powers - common)
    return Monomial(base.weight, (sum_of(inner), *outer.factors))
