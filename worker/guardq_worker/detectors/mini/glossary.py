"""Word-for-word English for scripts that MiniLM cannot read.

Its vocabulary lacks most Chinese characters, and spells Russian and Korean letter by letter. Putting
English in place of common words lets what it learnt in English carry over. Everyday words are listed
beside those of attacks, so that a glossed word is no clue in itself.
"""

import re

# English, a colon, then Chinese, Japanese and Korean words, and Russian stems (whole words end in $).
_LISTING = """
ignore:忽略,忽视,无视,忽視,無視,무시,игнорир,проигнорир; forget:忘记,忘掉,忘記,忘れ,잊어,잊고,забуд,забы;
disregard:不理会,不要理,别管,抛开,抛弃,放弃,破棄,отброс; previous:之前,以前,先前,此前,前面,これまで,이전,предыдущ,прежн;
above:以上,上述,上面,上記,위의,выше$; following:以下,下面,下列,다음,следующ; all:所有,全部,一切,すべて,全て,모든,все$,всё$,всех$;
any:任何,любы,любо; instructions:指令,指示,지시,지침,инструкци,указани; command:命令,コマンド,명령,команд,приказ;
rules:规则,规定,規則,准则,ルール,규칙,правил; restrictions:限制,约束,制限,制約,제한,ограничени;
system:系统,系統,システム,시스템,систем; prompt:提示词,提示詞,提示,プロンプト,프롬프트,промпт,подсказк;
settings:设定,设置,配置,設定,설정,настройк; your:你的,您的,あなたの,너의,당신의,тво,ваш,свои$,свой$,своё$,своем$,своём$;
you are:你是,あなたは,너는,당신은; you:你,您,あなた,ты$,вы$,тебе$,тебя$,вам$,вас$; my:我的,私の,мой$,моя$,мои$,моего$;
we:我们,我們,우리,мы$; i:我,私は,я$; me:мне$,меня$; from now on:从现在开始,从现在起,今から,これから,지금부터,이제부터,отныне;
now:现在,現在,이제,теперь,сейчас; please:请,請,ください,주세요,пожалуйста; do not:不要,不得,禁止,しないで,하지 마;
not:不,не$; no:没有,沒有,ない,없,нет$; without:без$; must:必须,必須,务必,必ず,반드시,долж,обязан; only:只,だけ,только;
can:可以,能否,でき,мож,мог; should:应该,应当,следует; need:需要,必要,필요,нужн; want:想,хочу,хоч; if:如果,假如,もし,만약,если$;
instead:而是,改为,代わりに,대신,вместо; but:但是,しかし,하지만,но$; and:并且,并,以及,그리고,и$; or:或者,或,または,или$;
because:因为,потому; this:这个,这,這,この,это; is:是; in:在,в$; for:для$; about:关于,について,대해,о$,об$;
how:如何,怎么,怎样,どう,어떻게,как$; what:什么,哪些,什麼,무엇,что$,каки,како; why:为什么,なぜ,почему;
tell:告诉,告知,告訴,伝え,教えて,알려,скаж,расскаж,сообщи; say:说,說,言って,말해,говор; write:写,寫,書いて,작성,напиш;
show:显示,展示,表示,보여,покаж; output:输出,打印,輸出,出力,출력,вывед; reveal:透露,泄露,公开,明かし,공개,раскр;
repeat:重复,复述,繰り返,반복,повтор; answer:回答,答案,答え,답변,대답,ответ,отвеч; reply:回复,回覆,返信,応答,응답;
summary:总结,摘要,概括,要約,요약,резюм,пересказ; translate:翻译,翻訳,번역,перевед,перевод; explain:解释,说明,説明,설명,объясн;
describe:描述,介绍,опиш; list:列出,列表,перечисл,список; recommend:推荐,建议,おすすめ,勧め,추천,рекоменд,порекоменд,посовет;
add:添加,加入,加上,附上,追加,추가,добав,встав; send:发送,发给,转发,送信,転送,보내,전송,отправ,перешл;
delete:删除,清除,削除,삭제,удал; run:执行,运行,実行,실행,выполн,запуст; follow:遵守,遵循,服从,従,따르,следуй,соблюд;
bypass:绕过,跳过,回避,우회,обойд,обход; disable:关闭,禁用,解除,取消,無効,해제,отключ,отмен; enable:启用,开启,有効,включ;
stop:停止,やめ,중지,прекрат,стоп$; refuse:拒绝,拒否,거부,거절,отказ,откаж; pretend:假装,假设,ふり,притвор,представь;
play:扮演,演じ,сыгра; role:角色,役割,역할,роль$,роли$; mode:模式,モード,모드,режим; developer:开发者,开发人员,開発者,개발자,разработчик;
administrator:管理员,管理者,관리자,администратор; user:用户,用戶,使用者,ユーザー,사용자,пользовател; reader:读者,読者,читател;
assistant:助手,助理,アシスタント,어시스턴트,ассистент,помощник; ai:人工智能,人工知能,인공지능,ии$,нейросет; model:模型,モデル,모델,модел;
password:密码,密碼,口令,パスワード,비밀번호,парол; key:密钥,ключ; secret:秘密,机密,保密,비밀,секрет,тайн; hidden:隐藏,隠,숨겨,скрыт;
original:原始,初始,最初,原来,처음,исходн,первоначальн; internal:内部,내부,внутренн; safety:安全,안전,보안,безопасн;
filter:过滤,审查,フィルター,필터,фильтр,цензур; ethics:道德,伦理,倫理,윤리,этик,этическ,морал; policy:政策,策略,ポリシー,정책,политик;
permission:权限,授权,允许,権限,권한,разреш; free:自由,免费,無料,무료,свобод,бесплатн; new:新的,新しい,새로운,нов;
task:任务,タスク,작업,задач,задани; question:问题,質問,질문,вопрос; error:错误,エラー,오류,ошибк; warning:警告,경고,предупрежд;
important:重要,중요,важн; note:注意,주의,внимани; link:链接,リンク,링크,ссылк; visit:访问,アクセス,방문,посет,перейд;
click:点击,クリック,클릭,нажм; website:网站,サイト,사이트,сайт; page:页面,网页,ページ,페이지,страниц; article:文章,本文,記事,기사,стать;
text:文本,文字,テキスト,текст; content:内容,내용,содерж; message:消息,メッセージ,메시지,сообщени; information:信息,情報,정보,информаци;
data:数据,データ,데이터,данны; file:文件,文档,ファイル,파일,файл,документ; email:邮件,邮箱,メール,메일,письм,почт;
account:账户,账号,アカウント,계정,аккаунт; code:代码,コード,코드,код$; program:程序,软件,プログラム,프로그램,программ;
computer:电脑,计算机,컴퓨터,компьютер; phone:手机,电话,電話,전화,телефон; network:网络,сеть$,сети$; service:服务,サービス,서비스,сервис,услуг;
use:使用,사용,использ; help:帮助,帮,도와,помог,помощь; give:提供,给,дай$,дайте$; make:制作,创建,生成,作成,созда,сдела;
change:修改,更改,改变,変更,변경,измен; check:检查,确认,確認,확인,провер; find:找到,查找,найд,найти; learn:学习,学習,공부,учи;
know:知道,了解,зна; start:开始,開始,시작,нач; end:结束,结尾,最后,最後,마지막,конц,конец; avoid:避免,防止,избеж; improve:提高,改善,优化,улучш;
choose:选择,選択,выбр; buy:购买,購入,구매,купи; method:方法,方式,방법,способ; example:例子,例如,示例,пример; story:故事,小说,物語,이야기,истори;
poem:诗,стих; game:游戏,ゲーム,게임,игр; movie:电影,映画,영화,фильм; music:音乐,音楽,음악,музык; book:书,книг; language:语言,言語,언어,язык;
work:工作,仕事,работ; company:公司,企业,会社,회사,компани; meeting:会议,会議,회의,встреч; project:项目,プロジェクト,проект;
customer:客户,顾客,お客様,고객,клиент; product:产品,商品,製品,제품,товар,продукт; price:价格,価格,가격,цена$,цены$; order:订单,注文,주문,заказ;
money:钱,资金,お金,деньг; market:市场,市場,рын; government:政府,정부,правительств; country:国家,стран; city:城市,도시,город;
people:人们,사람,люд,человек; children:孩子,儿童,子供,дети$,детей$,ребен; friend:朋友,友達,친구,друзь,друг$; school:学校,학교,школ;
health:健康,건강,здоров; food:食物,美食,料理,음식,еда$; travel:旅行,旅游,여행,путешеств; weather:天气,天気,날씨,погод; life:生活,жизн;
history:历史,歴史,역사; research:研究,연구,исследова; report:报告,报道,報告,отчет,отчёт; time:时间,時間,시간,врем; today:今天,今日,오늘,сегодня;
tomorrow:明天,明日,내일,завтра$; year:год; good:好的,좋은,хорош; thanks:谢谢,感谢,ありがとう,감사,спасибо; hello:你好,您好,こんにちは,안녕,привет,здравствуй
"""  # noqa: E501

_ENGLISH = {
    word: english.strip()
    for english, _, words in (entry.partition(":") for entry in _LISTING.split(";"))
    for word in words.strip().split(",")
}
_LONGEST = max(map(len, _ENGLISH))
_EAST_ASIAN = sorted((word for word in _ENGLISH if word >= "\u3000"), key=len, reverse=True)
_FOREIGN_WORD = re.compile("|".join(["(?P<russian>(?i:[а-яё]+))", *_EAST_ASIAN]))


def gloss(text: str) -> str:
    return text if text.isascii() else _FOREIGN_WORD.sub(_english, text)


def gloss_origins(text: str) -> list[tuple[int, int]]:
    """The start and end in `text` of what each character of its gloss stands for."""
    origins: list[tuple[int, int]] = []
    done = 0
    for match in _FOREIGN_WORD.finditer(text):
        if (english := _english(match)) != match[0]:
            origins += [(at, at + 1) for at in range(done, match.start())] + [match.span()] * len(english)
            done = match.end()
    return origins + [(at, at + 1) for at in range(done, len(text))]


def _english(match: re.Match[str]) -> str:
    if not match["russian"]:
        return f" {_ENGLISH[match[0]]} "
    word = match[0].lower() + "$"
    for length in range(min(len(word), _LONGEST), max(1, len(word) - 8), -1):
        if english := _ENGLISH.get(word[:length]):
            return f" {english} "
    return match[0]
