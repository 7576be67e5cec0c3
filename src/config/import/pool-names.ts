/** Groups have names of any script, and pools have names that can be typed. */
import { countryOf } from '../../upstreams/countries/country.ts';

const MAX_LENGTH = 28;
const RESERVED = ['direct', 'reject', 'region'];
/** The words that providers' profiles name their groups with. */
const WORDS = Object.entries({
  auto: '自动|自動',
  manual: '手动|手動',
  fallback: '故障|故转|回退',
  balance: '均衡',
  final: '漏网|漏網|兜底',
  ads: '广告|廣告',
  block: '拦截|攔截|净化',
  local: '直连|直連',
  domestic: '国内|國內',
  foreign: '国外|國外',
  media: '媒体|媒體',
  games: '游戏|遊戲',
  telegram: '电报|電報',
  microsoft: '微软|微軟',
  apple: '苹果|蘋果',
  google: '谷歌',
  youtube: '油管',
  netflix: '奈飞|网飞',
  proxy: '节点选择|節點選擇|代理',
}).map(([word, spellings]) => [word, new RegExp(spellings)] as const);

export class PoolNames {
  readonly #taken = new Set(RESERVED);

  /** A new name that recalls the label, or else `kind`. */
  claim(label: string, kind: string): string {
    const latin =
      label
        .normalize('NFKD')
        .replace(/\p{M}/gu, '')
        .toLowerCase()
        .match(/[a-z\d]+/g) ?? [];
    const told = WORDS.flatMap(([word, spellings]) => (spellings.test(label) ? word : []));
    const hasLetters = latin.some((word) => /[a-z]/.test(word));
    const words = hasLetters ? [...latin, ...told] : [countryOf(label) ?? [], told].flat();
    const stem = [...new Set([...(words.length > 0 ? words : [kind]), ...latin])].join('-');
    const base = stem.slice(0, MAX_LENGTH).replace(/-$/, '');
    let name = base;
    for (let count = 2; this.#taken.has(name); count++) name = `${base}-${count}`;
    this.#taken.add(name);
    return name;
  }
}
