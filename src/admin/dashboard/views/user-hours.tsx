/** When a user is kept off the proxy: their timed rules, a form for one more, and one more hour. */
import type { VNode } from 'preact';
import { HOUR, SECOND } from '../../../lib/units.ts';
import type { AddedRuleView, TimedRules, TimedRuleView } from '../../api/responses/rules.ts';
import { call, url } from '../state/api.ts';
import { nextBlockOf } from '../state/bedtime.ts';
import { refresh, usePolled } from '../state/polling.ts';
import { fieldsOf, useRequest } from '../state/request.ts';
import { Dialog } from '../components/dialog.tsx';
import { Field } from '../components/inputs.tsx';
import { Badge, Problem, When } from '../components/marks.tsx';

const RULES = '/api/load-balancer/rules';
const DAYS = ['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun'];

export function UserHours({ name, onClose }: { name: string; onClose: () => void }): VNode {
  const { data, error: unread } = usePolled<TimedRules>(url`/api/users/${name}/rules`, 3 * SECOND);
  const [{ isBusy, error, data: warnings }, start] = useRequest<string[] | void>();
  const change = (send: () => Promise<string[] | void>): void => void (isBusy || start(() => send().finally(refresh)));
  const rules = data?.rules.filter(({ enabled }) => enabled) ?? [];
  const lifts = rules.filter((rule) => rule.lifts && rule.in_force && rule.other_conditions.length === 0);
  const blockAt = data && nextBlockOf(data, Date.now());

  function onSubmit(event: SubmitEvent): void {
    event.preventDefault();
    change(() => addBlock(name, event.target as HTMLFormElement));
  }

  return (
    <Dialog title={`Hours for ${name}`} isBusy={isBusy} onClose={onClose}>
      <ul class="hours" aria-label="Timed rules">
        {rules.map((rule) => (
          <li key={rule.id ?? rule.place}>
            <Summary rule={rule} isLifted={lifts.length > 0} />
            {rule.id && (
              <button disabled={isBusy} onClick={() => change(() => remove(rule))}>
                Remove
              </button>
            )}
          </li>
        ))}
      </ul>
      {data && rules.length === 0 && <p class="empty">No timed rule names {name}.</p>}
      {blockAt !== undefined && (
        <button disabled={isBusy} onClick={() => change(() => addHour(name, blockAt, lifts))}>
          One more hour
        </button>
      )}
      <form onSubmit={onSubmit} autocomplete="off" autocapitalize="none" spellcheck={false}>
        <div class="fields">
          <Field label="Block from" name="from" type="time" defaultValue="21:00" />
          <Field label="Until" name="until" type="time" defaultValue="07:00" />
        </div>
        <fieldset class="days">
          <legend>Starting on</legend>
          {DAYS.map((day) => (
            <Field key={day} label={day} name={day} type="checkbox" defaultChecked />
          ))}
        </fieldset>
        <Field label="Sites" name="sites" placeholder="all, or such as games.example" />
        {data && (
          <p class={data.timezone_is_default ? 'banner warn' : 'muted'}>
            Times are in {data.timezone}
            {data.timezone_is_default && ', since the profile has no routing.timezone'}. A block also ends open
            connections.
          </p>
        )}
        <Problem text={error ?? unread ?? (warnings || []).join(' ')} />
        <footer>
          <button class="primary" aria-disabled={isBusy}>
            Add the block
          </button>
        </footer>
      </form>
    </Dialog>
  );
}

function Summary({ rule, isLifted }: { rule: TimedRuleView; isLifted: boolean }): VNode {
  const { lifts, to, time, days, source, name, other_conditions: others, expires_at: end } = rule;
  const effect = lifts ? 'Blocks are lifted' : to === 'reject' ? 'Blocked' : `To ${to}`;
  const when = [time?.join(', '), days ? `on ${inWeekOrder(days).join(', ')}` : time && 'every day']
    .filter(Boolean)
    .join(' ');
  const details = [
    name,
    others.length > 0 && `limited by ${others.join(' and ')}`,
    source === 'profile' && 'from the profile',
  ];
  const isPassed = isLifted && rule.can_be_lifted;
  return (
    <div>
      {effect} {when}{' '}
      {rule.in_force && <Badge tone={isPassed || to !== 'reject' ? 'ok' : 'warn'}>{isPassed ? 'lifted' : 'now'}</Badge>}
      <small>
        <bdi>{details.filter(Boolean).join(' · ')}</bdi>
        {end && (
          <>
            {' · ends '}
            <When at={end} />
          </>
        )}
      </small>
    </div>
  );
}

/** A run of days that goes over the weekend, such as Sunday to Thursday, begins where it does. */
function inWeekOrder(days: string[]): string[] {
  const week = DAYS.map((day) => day.toLowerCase());
  const first = week.findLastIndex((day) => !days.includes(day)) + 1;
  return [...week.slice(first), ...week.slice(0, first)].filter((day) => days.includes(day));
}

async function addBlock(user: string, form: HTMLFormElement): Promise<string[]> {
  const { from = '', until = '', sites = '', ...ticked } = fieldsOf(form);
  const days = Object.keys(ticked);
  if (days.length === 0) throw new Error('Tick at least one day.');
  if (!from !== !until) throw new Error('Give both times, or neither for whole days.');
  if (from && from === until) throw new Error('Give two different times, or neither for whole days.');
  const domain = sites.replace(/^\s*all( sites)?\s*$/i, '').match(/[^\s,]+/g) ?? undefined;
  const word = domain?.find((each) => !/[.:]/.test(each));
  if (word) throw new Error(`Write the whole name of a site, such as ${word}.com.`);
  const condition = {
    user,
    domain,
    time_range: from ? `${from}-${until}` : undefined,
    days: from && days.length === DAYS.length ? undefined : days,
  };
  const body = { name: domain?.join(', ').slice(0, 200) ?? 'all sites', condition, action: 'reject' };
  return (await call<AddedRuleView>('POST', RULES, { body })).warnings;
}

/** It counts from the block's start, and follows the hours that were given already. */
async function addHour(user: string, blockAt: number, lifts: TimedRuleView[]): Promise<void> {
  const ends = lifts.flatMap(({ expires_at: end }) => (end ? Date.parse(end) : []));
  const expires = new Date(Math.max(blockAt, ...ends) + HOUR).toISOString();
  await call('POST', RULES, { body: { name: 'one more hour', condition: { user }, action: { lift: true }, expires } });
  for (const lift of lifts) if (lift.name === 'one more hour') await remove(lift);
}

async function remove({ id }: TimedRuleView): Promise<void> {
  await call('DELETE', RULES + url`/${id!}`);
}
