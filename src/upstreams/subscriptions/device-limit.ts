/** A panel that limits devices tells them apart by the request header `x-hwid`, and says in its own what is amiss. */

const FORM = '10 to 64 letters and digits';
const HOW = `give the subscription \`headers: { x-hwid: ID }\` in the profile, with an ID of your own of ${FORM}`;

/** What to do about a refusal. `suspected` is for one that looks like a device limit, though no header says so. */
export function deviceAdvice(sent: string[], received: Record<string, string | undefined>, suspected = false): string {
  const says = (name: string): boolean => /^(true|1)$/i.test(received[`x-hwid-${name}`]?.trim() ?? '');
  const hasId = sent.some((name) => name.toLowerCase() === 'x-hwid');
  const free = 'remove a device in your account with the provider, or ask its support to';
  if (says('max-devices-reached') || (says('limit') && hasId && !says('not-supported')))
    return `; the plan's device limit is reached: ${free}`;
  if (says('not-supported') || says('limit'))
    return `; the plan has a device limit${hasId ? `, and the x-hwid header was not accepted: it must be ${FORM}` : `: ${HOW}`}`;
  if (!suspected) return '';
  return `; if the plan has not ended, it may have a device limit: ${hasId ? free : HOW}`;
}
