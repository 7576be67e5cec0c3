/** A list has no place for a message, so providers write theirs as the names of servers. */
import { ExitpoolError } from '../../lib/errors.ts';
import { countryOf } from '../countries/country.ts';
import type { Draft } from '../protocols/link.ts';
import { nameOf } from '../protocols/links/values.ts';
import { isPlaceholder } from './placeholders.ts';

const MAX_NAME_READ = 200;
const MAX_MESSAGE_LENGTH = 300;

const anyOf = (...sources: string[]): RegExp => new RegExp(sources.join('|'), 'iu');

const CERTAIN = /^(剩余流量|距离下次重置|套餐到期|过期时间|Remaining traffic|Expires)/i;
/** A label with its figure or address, or a panel's word on the account. Flags and other signs may come first. */
const OPENING = anyOf(
  String.raw`^((used|remaining|total) )?(traffic|data|bandwidth|usage|quota|remaining)( (left|used|remaining|reset))?\W{1,4}[\d.,]+ ?([kmgtp](i?b|(?= ?/))|days?)\b(?! (?!left|used|remaining|of)[a-z])`,
  String.raw`^(expire[ds]?|expiry|expiration|valid until|days left|(next )?reset)( (date|time|at|on|in))?( ?: ?\S| \d{4}\D| \d+ ?days?\b)`,
  String.raw`^(your )?(subscription|account|plan) (is |has )?(expired|disabled|limited)`,
  String.raw`^(device|hwid|traffic|data) limit (is )?(reached|exceeded)`,
  String.raw`^(您的)?(套餐|[订訂][阅閱]|[账帳][户戶号號]|流量)已?([过過]期|到期|用[尽盡完]|耗[尽盡]|停用)|^[请請](更新[订訂][阅閱]|[续續][费費])`,
  String.raw`^(剩[余餘]|已用|可用|[总總]|套餐)?流量(剩[余餘]|重置)?\W{0,3}[\d.]+ ?[kmgtp天]`,
  String.raw`^(剩[余餘](流量|天[数數]|[时時][间間])|距[离離]?下次重置|下次重置|套餐到期|(到期|[过過]期|重置)([时時][间間]|日期?|:)|有效期)`,
  String.raw`^(最新|永久|[备備]用)?(官[网網]|官方[网網]站|[网網]址)(地址)?\W{0,4}[\w-]+(\.|://)`,
  String.raw`^(official )?(web ?site|homepage)\W{1,4}[\w-]+(\.|://)`,
  String.raw`^(осталось|остаток|трафик|истекает|действует до)[^\d]{0,12}\d|^подписка (истекла|закончилась)`,
);
/** Free lists give such names to real servers too. */
const HINT = anyOf(
  String.raw`https?://|www\.|t\.me/|telegram|\b(traffic|expire[ds]?|renew|support|website|notice|subscription)\b`,
  String.raw`官[网網]|[网網]址|失[联聯]|公告|通知|客服|[频頻]道|群[组組]|[订訂][阅閱]|到期|[过過]期|重置|套餐|[续續][费費]|[请請]`,
  'подписк|поддержк',
);

/** What the entry says, when it is a message and not a server. */
export function noticeIn(draft: Draft): string | undefined {
  const name = nameOf(draft.fields);
  return isPlaceholder(draft) || isNotice(name) ? name : undefined;
}

function isNotice(name: string): boolean {
  const words = name
    .slice(0, MAX_NAME_READ)
    .normalize('NFKC')
    .replace(/^[^\p{L}\p{N}]+/u, '');
  return CERTAIN.test(name) || ((CERTAIN.test(words) || OPENING.test(words)) && !countryOf(name));
}

/** Of one server's names, the first that tells a country. A notice that we do not know may have cloned the server. */
export function bestName(names: string[]): string | undefined {
  const given = names.filter(Boolean);
  if (given.length < 2) return given[0];
  const plain = given.filter((name) => !HINT.test(name.slice(0, MAX_NAME_READ)));
  return plain.find(countryOf) ?? given.find(countryOf) ?? plain[0] ?? given[0];
}

/** The list held the provider's message and no server. */
export class NoticesOnly extends ExitpoolError {
  constructor(notices: string[]) {
    const said = [...new Set(notices)].filter(Boolean).join(' / ');
    const shown = said.length > MAX_MESSAGE_LENGTH ? `${said.slice(0, MAX_MESSAGE_LENGTH)}…` : said;
    super('bad_input', `the provider sent ${said ? `no servers, only a message: "${shown}"` : 'only placeholders'}`);
  }
}
