/** Whether a site can be had through each exit, and whose fault it is when not. */
import { plural, someOf } from '../../../lib/text.ts';
import { NOT_TLS } from '../../../upstreams/probing/probe.ts';
import type { Visit } from './visit.ts';

export interface SiteTry {
  /** What to call the exit. */
  label: string;
  /** Whether anything at all came back through it. */
  carries: boolean;
  site: Visit;
}

export interface SiteVerdict<Try> {
  kind: 'open' | 'blocked' | 'refuses_all' | 'down' | 'untried';
  text: string;
  /** The exits that work, but not for this site. */
  failing: Try[];
}

const REFUSALS = [403, 429, 451];

/** A 401 or a 404 is just what the site says, unless another exit is given the page. */
export function getsSite({ ok, status = 500 }: Visit, all: { site: Visit }[]): boolean {
  return ok || (status >= 400 && status < 500 && !REFUSALS.includes(status) && !all.some(({ site }) => site.ok));
}

export function judgeSite<Try extends SiteTry>(host: string, tries: Try[]): SiteVerdict<Try> {
  const fair = tries.filter(({ carries }) => carries);
  const failing = fair.filter(({ site }) => !getsSite(site, fair));
  const dead = tries.filter(({ carries }) => !carries).map(({ label }) => label);
  const verdict = (kind: SiteVerdict<Try>['kind'], text: string): SiteVerdict<Try> => ({
    kind,
    failing,
    text: fair.length > 0 && dead.length > 0 ? `${text} Nothing at all passes through ${someOf(dead)}.` : text,
  });
  if (fair.length === 0) return verdict('untried', `No exit works, so nothing can be said of ${host}.`);
  if (failing.length === 0) return verdict('open', `${host} answers through ${plural(fair.length, 'exit')}.`);
  const how = someOf([...new Set(failing.map(({ site }) => site.error ?? 'failed'))]);
  if (failing.length < fair.length) {
    const blocked = someOf(failing.map(({ label }) => label));
    const others = plural(fair.length - failing.length, 'other exit');
    return verdict('blocked', `${host} is blocked on ${blocked}: ${how}. It answers through ${others}.`);
  }
  if (how === NOT_TLS)
    return verdict('down', `${host} answers, but not in TLS. If it speaks plain HTTP, put http:// before it.`);
  return failing.some(({ site }) => REFUSALS.includes(site.status ?? 0))
    ? verdict('refuses_all', `${host} turns every exit away: ${how}.`)
    : verdict('down', `${host} seems to be down, as it fails through every exit that works: ${how}.`);
}
