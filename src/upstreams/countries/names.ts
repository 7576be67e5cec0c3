/** ISO 3166 codes. The runtime supplies their names; this file adds the other names that providers use. */
export const COUNTRY_CODES = new Set(
  `ad ae af ag ai al am ao aq ar as at au aw ax az ba bb bd be bf bg bh bi bj bl bm bn bo bq br bs bt bv bw by bz ca cc cd
   cf cg ch ci ck cl cm cn co cr cu cv cw cx cy cz de dj dk dm do dz ec ee eg eh er es et fi fj fk fm fo fr ga gb gd ge gf
   gg gh gi gl gm gn gp gq gr gs gt gu gw gy hk hm hn hr ht hu id ie il im in io iq ir is it je jm jo jp ke kg kh ki km kn
   kp kr kw ky kz la lb lc li lk lr ls lt lu lv ly ma mc md me mf mg mh mk ml mm mn mo mp mq mr ms mt mu mv mw mx my mz na
   nc ne nf ng ni nl no np nr nu nz om pa pe pf pg ph pk pl pm pn pr ps pt pw py qa re ro rs ru rw sa sb sc sd se sg sh si
   sj sk sl sm sn so sr ss st sv sx sy sz tc td tf tg th tj tk tl tm tn to tr tt tv tw tz ua ug um us uy uz va vc ve vg vi
   vn vu wf ws xk ye yt za zm zw`.split(/\s+/),
);

export const OTHER_NAMES: Record<string, string> = {
  ae: 'uae,dubai,abu dhabi,阿联酋,迪拜',
  ar: 'buenos aires',
  at: 'vienna,维也纳',
  au: 'sydney,melbourne,澳洲,悉尼,墨尔本',
  be: 'brussels',
  bg: 'sofia',
  br: 'sao paulo,são paulo,圣保罗',
  ca: 'toronto,montreal,vancouver,多伦多,温哥华,蒙特利尔',
  ch: 'zurich,zürich,geneva,bern,苏黎世',
  cl: 'santiago',
  cn: 'beijing,shanghai,guangzhou,shenzhen,北京,上海,广州,深圳,回国',
  cz: 'czech,prague,布拉格',
  de: 'deutschland,frankfurt,berlin,munich,nuremberg,falkenstein,dusseldorf,法兰克福,柏林',
  dk: 'copenhagen',
  ee: 'tallinn',
  es: 'madrid,barcelona,马德里',
  fi: 'helsinki,赫尔辛基',
  fr: 'paris,marseille,巴黎,马赛',
  gb: 'britain,england,london,manchester,伦敦',
  hk: 'hong kong,hongkong,香港,深港,沪港,广港,京港',
  hu: 'budapest',
  id: 'jakarta,印尼,雅加达',
  ie: 'dublin,都柏林',
  il: 'tel aviv',
  in: 'mumbai,delhi,bangalore,chennai,hyderabad,孟买',
  ir: 'tehran',
  it: 'milan,rome,米兰',
  jp: 'tokyo,osaka,东京,東京,大阪,埼玉,沪日,深日,广日',
  kr: 'korea,seoul,chuncheon,韓國,首尔,首爾,春川',
  kz: 'almaty',
  lt: 'vilnius',
  lv: 'riga',
  mm: 'myanmar',
  mo: 'macau,macao,澳门,澳門',
  my: 'kuala lumpur,马来,吉隆坡',
  nl: 'holland,amsterdam,阿姆斯特丹',
  no: 'oslo,奥斯陆',
  nz: 'auckland',
  ph: 'manila,马尼拉',
  pl: 'warsaw,华沙',
  pt: 'lisbon',
  ro: 'bucharest',
  ru: 'moscow,petersburg,莫斯科,圣彼得堡',
  sa: 'riyadh,沙特',
  se: 'stockholm,斯德哥尔摩',
  sg: '狮城,獅城',
  th: 'bangkok,曼谷',
  tr: 'turkey,turkiye,istanbul,伊斯坦布尔',
  tw: 'taipei,台北,臺灣,台中,新北,彰化',
  ua: 'kyiv,kiev,基辅',
  us: `usa,los angeles,san jose,san francisco,silicon valley,seattle,new york,new jersey,new mexico,chicago,dallas,miami,
    ashburn,atlanta,phoenix,california,virginia,oregon,texas,洛杉矶,圣何塞,旧金山,硅谷,西雅图,纽约,芝加哥,达拉斯,凤凰城,美西,美东`,
  vn: 'viet nam,hanoi,ho chi minh,河内,胡志明',
  za: 'johannesburg',
};

/** As tables have them, in lower case and with letters only. */
export const OFFICIAL_NAMES: Record<string, string> = {
  czechrepublic: 'cz',
  hongkong: 'hk',
  ivorycoast: 'ci',
  russianfederation: 'ru',
  turkey: 'tr',
  usa: 'us',
};
