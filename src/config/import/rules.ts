/** Rules, in their order. */
import { readClashRule, type WrittenConditions } from '../../routing/clash-rule.ts';
import { DIRECT, isListReference, partsOf, REJECT } from '../../routing/rule.ts';
import { fieldText } from '../../upstreams/protocols/links/fields.ts';
import { quoted, type Part } from './clash-file.ts';
import { carrierOf, type Groups, type Target } from './groups.ts';
import type { Pools } from './pools.ts';
import { RuleSets, type WrittenSet } from './rule-sets.ts';

export interface WrittenRule extends WrittenConditions {
  resolve?: true;
  to: string;
}

export interface Rules {
  default: string;
  ruleSets: Map<string, WrittenSet>;
  rules: WrittenRule[];
  /** How many of Clash's rules these stand for. */
  count: number;
}

/** Of one rule's list, so that `exitpool route` names a line near the item. */
const MAX_JOINED = 500;

export function rulesOf(top: Part, groups: Groups, pools: Pools): Rules {
  const { file } = top;
  const sets = new RuleSets(top);
  const rules: WrittenRule[] = [];
  const items = top.items('rules');
  let final: Target | undefined;
  let count = 0;
  let isLastKept = true;

  const add = (text: string, line: number): void => {
    const leaveOut = (reason: string): undefined => file.note(line, `this rule is left out: ${reason}`);
    if (final) return leaveOut('it comes after MATCH, so Clash never reaches it');
    const rule = readClashRule(text);
    if (rule.problem !== undefined) return leaveOut(rule.problem);
    const target = groups.find(rule.target) ?? { kind: 'lost', name: rule.target };
    if (carrierOf(target)?.kind === 'pass') return leaveOut('PASS goes on to the next rule');
    const parts = rule.conditions ? partsOf(rule.conditions) : [];
    const names = parts.flatMap(({ set }) => set ?? []);
    const absent = names.find((name) => !sets.get(name));
    if (absent !== undefined)
      return leaveOut(
        sets.has(absent) ? 'its rule provider is left out' : `there is no rule provider ${quoted(absent)}`,
      );
    if (target.kind === 'lost')
      file.note(line, `this rule refuses connections: ${quoted(target.name)} is no usable server or group`);
    count++;
    if (!rule.conditions) return void (final = target);
    const asksAddress = parts.some(({ ip }) => ip) || names.some((name) => sets.get(name)?.behavior !== 'domain');
    append(rules, {
      ...rule.conditions,
      ...(rule.resolve && asksAddress && { resolve: true }),
      to: pools.nameOf(target),
    });
  };
  for (const { value, line } of items) {
    const before = count;
    add(fieldText(value) ?? '', line);
    isLastKept = count > before;
  }

  const ruleSets = sets.only(
    new Set(rules.flatMap((rule) => partsOf<WrittenConditions>(rule).flatMap(({ set }) => set ?? []))),
  );
  if (items.length === 0) {
    [final] = groups.all();
    const outcome = final ? `the group ${quoted(final.name)}` : 'the servers';
    file.note(
      top.lineOf('rules'),
      `there are no rules, so all traffic goes through ${outcome}. Clash would send it direct`,
    );
    if (!final) return { default: 'default', ruleSets, rules, count };
  }
  if (final) pools.addStandby(final);
  else {
    // A last rule that is left out may well have been the one for everything else.
    const outcome = isLastKept ? 'goes direct, as in Clash' : 'is refused until you set routing.default';
    file.note(items.at(-1)!.line, `there is no usable MATCH rule, so what no rule matches ${outcome}`);
  }
  return { default: final ? pools.nameOf(final) : isLastKept ? DIRECT : REJECT, ruleSets, rules, count };
}

/** Neighbours that differ only in their names or addresses become one rule. */
function append(rules: WrittenRule[], rule: WrittenRule): void {
  const last = rules.at(-1);
  const [items, more] = [plainItemsOf(last), plainItemsOf(rule)];
  const isAlike = last?.to === rule.to && last.resolve === rule.resolve && !last.ip === !rule.ip;
  if (isAlike && items && more && items.length < MAX_JOINED) items.push(...more);
  else rules.push(rule);
}

function plainItemsOf(rule: WrittenRule | undefined): string[] | undefined {
  const items = rule?.not ? undefined : (rule?.domain ?? rule?.ip);
  return items?.some(isListReference) ? undefined : items;
}
