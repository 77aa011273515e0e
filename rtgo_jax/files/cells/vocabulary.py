"""Words that headings and names use, in the commonest languages. No list is whole: each is only evidence.

Case and accents do not matter, and a plural in -s is implied. A star stands for the rest of a word.
Chinese, Japanese and Korean words match anywhere, since those scripts do not divide compounds.
"""

# What a heading may consist of. These groups match whole words only, in every script.
_WORK = """
job order task part product item batch lot sku article auftrag produkt artikel teil commande produit pièce
trabajo pedido producto orden lavoro ordine produto zadanie заказ деталь изделие 工件 作业 订单 ジョブ
"""
JOB = f"{_WORK} aufträge tâche tarea tarefa работа 작업"
MACHINE = """
machine station stage workstation operation step process resource maschine maschinen máquina macchina maszyna
poste estación etapa станок машина 机器 工序 機械 工程 기계
"""
OPERATION = """
cut cutting saw sawing weld welding paint painting drill drilling mill milling lathe turning grind grinding
polish polishing pack packing packaging assembly assemble press oven wash inspection bend
"""
NAME = """
id no nr num number name index code ref model type variant nummer nom nombre numéro номер 编号 名称
from to facility location department site room von nach flow distance
"""
NOTE = "note comment remark description customer client status bemerkung kommentar notiz"
TOTAL = """
total subtotal totale totaal totaux sum summe gesamt gesamtzeit somme suma soma razem average avg mean
mittelwert итого всего сумма 合计 总计 合計 합계
"""
SUMMARY = "min minimum max maximum median std stdev count capacity utilisation utilization kapazität"
UNIT = """
s sec second ms min minute minuten h hr hour std d day m km kg unit time duration processing in per pc t
"""

# Work that takes time, and what it is done on.
PROCESS = """
cut* saw weld* paint* drill* mill* lathe turn grind* polish* pack packer assembl* assy press *oven wash*
inspect* bend* furnace kiln autoclave cure curing dry* heat* treat* bake anneal* temper tempering harden*
quench* cool* chill* freez* proof* ferment* cook* mix* blend* fill* seal* wrap* label* print* bind* fold*
laminat* coat* plate plating anodi* galvani* spray* prime* blast* sand* deburr* hone lap bore ream* tap
broach* punch* stamp* forge cast mold* mould* extru* roll* shear* trim* laser* plasma* cnc edm vmc robot*
solder* reflow smt glue bond* rivet* sew* stitch* dye* iron clean* rins* etch* test* check qc qa finish* prep*
pick ship sort scan* engrav* machin* station stage workstation bath booth chamber reactor steril* soak* burn*
sinter* form fit mount* relief relieve aging ageing matur* bottleneck slow* nitrid* carburi* normali* dwell
rest prove
proving rise incubat* pickl* vulcan* fire firing glaz* steam* boil* roast* smok* brew* distil* braz* engpass
draw* color colour säge* *schweiß* *lackier* *bohr* *fräs* dreh* *schleif* polier* *montage *ofen härte*
glüh* trock* *schneid* zuschnitt stanz* bieg* *wasch* *prüf* verpack* beschicht* *maschine *anlage *presse
*behandlung *coupe soud* peint* perç* frais* tourn* usin* four séch* cuisson étuv* trempe pliage emball*
contrôle traitement corte sold* pint* taladr* fres* torn* horno secado curado templ* montaje ensambl* embal*
lavado prensa trat* máquina taglio sald* vernic* forat* forno montaggio assemblaggio imball* collaudo estufa
macchina zagen snijden lassen boren verven spuiten cięcie spawan* malowan* wiercen* frezow* toczen* piec
montaż suszen* hartow* резка сварка *краска сверл* фрез* токар* шлиф* сборка печь сушка термо* закалка
упаковка станок 切 焊 漆 喷 钻 铣 磨 炉 烘 热处理 装配 组装 包装 冲压 检验 溶接 塗装 組立 研削 旋盤 乾燥
熱処理 検査 절단 용접 도장 조립 열처리 건조 검사 포장
"""

# A number of pieces.
QUANTITY = """
quant* qty qnty qte qtd* qta cant cantidad* demand* count amount *menge *anzahl stückzahl losgr* stk stck
aantal ilość liczba počet množství antal määrä kpl szt adet miktar количество кол pcs pce pz pza uds 数量
批量 件数 個数 台数 수량 개수
"""

# Either the number that a job goes by, or its number of pieces.
NAME_OR_QUANTITY = "batch lot parts items pièce"

# What bears on a job's place in the sequence.
STANDING = """
due deadline release prio* prty urgen* rank ranking position sequence seq setup changeover *termin frist rüst*
ruest* délai échéance plazo prazo scadenza priorytet срок приоритет 优先 優先 交期 納期 우선 납기 货期
"""

# What is recorded about a job, and is never the time on a machine.
ATTRIBUTE = f"""
{STANDING} weight cost price date year size value revenue profit margin penalty rating score lead leadtime
slack tardiness lateness length width height depth thickness diameter area volume mass kg mm cm lb eur usd
percent pct remaining *datum *gewicht *preis *kosten *größe *groesse länge breite höhe dicke *wert poids prix
coût taille longueur largeur fecha entrega peso precio costo coste tamaño preço custo tamanho prezzo waga cena
вес цена стоимость размер 重量 价格 单价 単価 成本 尺寸 중량 단가 promise* importe montant *betrag 金额
"""

# The same, unless the heading also names a process or is one of a series: "Batch oven", "Unit 2".
MAYBE_ATTRIBUTE = """
batch* make produce build lot unit piece pc ea each copies box boxes carton pallet sheet order ordered po so
wo mo pri sku item part number num no nr id code ref rev revision version drawing dwg week wk kw month day
shift class grade level group category family zone bin by colour color material stock start end ready
arrival delivery wait* operator worker staff crew temp temperature speed rate yield scrap density gauge index
factor account invoice stück los charge *nummer woche schicht *zahl pièce unité nombre semaine lote pieza
unidad* pedido semana peça pezzi lotto stuks sztuk* partia ks kus* шт штук* партия ロット 로트
"""

# What is recorded about a machine, and is never a job.
FIGURE = """
avail* capacit* setup changeover downtime uptime utili?ation efficiency oee workload headcount operator
overtime throughput takt *kapazität* verfügbar* *rüst* ruest* auslastung wirkungsgrad *stundensatz
schichtzeit schichtlänge disponi* dispo capacidad* disponível réglage changement preparación preparação
attrezzaggio eficiencia beschikba* omstel* dostępn* przezbroj* wydajność kapacit* kapasite* käytettävissä
asetus* seřízení tillgänglig* ställtid доступн* *наладк* мощность загрузка 可用 产能 能力 准备 换型 换模
段取 稼働 稼動 가용 가동 준비 셋업
"""

# The same, or else an odd name for a job.
MAYBE_FIGURE = """
min minimum max maximum median std stdev count limit target budget rate cost price shift break lunch idle
load busy slack buffer reserve remaining free worker staff crew people speed factor yield scrap hour minute
hourly maintenance cleaning cleanup warmup preparation prep transport transfer allowance overhead opening
planned actual start end machine dev deviation variance bottleneck overall change tooling output schicht*
pause wartung reinigung *kosten *satz ziel soll mitarbeiter personal moyenne coût objectif équipe promedio
turno coste costo ajuste cambio limite totaal
"""

# Words that add nothing to the name of a figure: "Available time per shift".
FILLER = """
per pro par por of the a in for de du des di da la le en à up over total net daily weekly day week tag jour
día machine maschine station number no avg average *zeit *zeiten length left needed required tool job order
batch between each this today open working
"""

TIME = """
time duration runtime processing proc cycle hour hr minute min second sec *zeit dauer minuten stunden temps
durée tiempo duración tempo durata duração tijd duur czas čas tid aika süre время длительность 时间 工时
時間 工数 시간
"""

# All that the name of a figure may say.
ABOUT_A_MACHINE = f"{FIGURE} {MAYBE_FIGURE} {QUANTITY} {TIME} {FILLER}"

# The columns of a list of operations.
ORDER = f"""
{_WORK} job* order* wo po mo so *auftrag* of ordre ordem commessa zlecenie 工单 注文 オーダ 製番 작업지시 주문
"""
RESOURCE = """
machine* mach station workstation resource center centre ctr workcenter workcentre wc cell equipment
*maschine arbeitsplatz ressource poste máquina estación centro puesto recurso macchina risorsa werkplek
maszyna stanowisko станок машина центр оборудование 机器 设备 工作中心 機械 設備 기계 설비 작업장
"""
STEP = """
op oper operation opno step seq sequence stage process activity routing position pos vorgang* avo ag
arbeitsgang *schritt *folge étape phase gamme operación operação paso etapa secuencia fase operazione
bewerking operacja операция шаг 工序 顺序 工程 順序 공정 순서
"""

# The columns of a list of flows or distances, and of a table of coordinates.
FROM = """
from source src origin von quelle de depuis origine desde origen origem da van od z из от откуда 从 起点
出発
"""
TO = """
to target destination dest dst nach ziel senke à vers hasta hacia destino para naar do в до куда 到 终点
到着
"""
PLACE = """
location loc site place position point bay room spot slot node city facility department standort* ort platz
raum lieu emplacement ubicación lugar sitio local luogo posizione locatie lokalizacja место точка 位置 地点
場所 위치 장소
"""
AXES = (
    "x xcoord* xpos posx east easting rechtswert ost abscisse 横",
    "y ycoord* ypos posy north northing hochwert nord ordonnée 纵 縦",
    "z zcoord* zpos posz elevation altitude",
)
DEGREES = """
lat latitud* lon lng long longitud* breitengrad längengrad широта долгота 纬度 经度 緯度 経度 위도 경도
"""

# The titles of a QAP's tables.
ROLES = {
    "flow": "flow *fluss flux flujo fluxo flussi trip fahrten traffic поток* 流量 物流",
    "distance": "dist distance* distanz* entfernung* distancia distanz? afstand* odleg* "
    "расстояни* 距离 距離 거리",
    "linear": "linear",
}
COORDINATES = "coord* koordinat* location position standorte xy 坐标 座標 좌표"

# The headings of what a shop's objective and rules need to know about each job, by the option that names it.
FACTS = {
    "due": """
due duedate deadline termin liefertermin endtermin solltermin wunschtermin fertigstellungstermin kundentermin
fällig* frist lieferfrist lieferdatum échéance délai limite vencimiento plazo prazo scadenza leverdatum
vervaldatum termín срок дедлайн 交期 交货期 交貨期 截止 納期 期限 납기 마감
""",
    "weights": """
weight wt weighting importance penalty gewicht gewichtung wichtigkeit poids pondération pénalité peso
ponderación ponderação penalización penalità weging waga váha вес важность штраф
权重 權重 重み 重要度 가중치 중요도
""",
    "release": """
release released releasedate ready arrival arrive earliest freigabe* frühest* ankunft* bereitstell* arrivée
lancement libération liberación llegada liberação chegada rilascio arrivo vrijgave aankomst поступления
поступление 释放 到达 投放 着手可能 到着 리리스 도착
""",
    "families": "family familie produktfamilie rüstfamilie rüstgruppe famille familia famiglia rodzina "
    "семейство 产品族 系列 ファミリ 品種 제품군",
}

# The same, but only over dates or beside a word for a date. A delivery may also be work that takes time.
DATED_FACTS = {
    "due": "delivery deliver ship shipping promise* need needed required "
    "lieferung livraison entrega consegna",
    "release": "available availability verfügbar* disponib* beschikbaar",
}
DATE = "date datum fecha data дата by from at on ab bis"

# Words that add nothing to such a heading.
ABOUT_A_JOB = f"""
job order product part material customer setup up set changeover tardiness late lateness priority factor start
starttermin beginn datetime day week wk kw month shift code id name no group of the in per de du di da d la
produit producto produto prodotto termin сдачи поставки {TIME} {DATE}
"""
LONG_PERIOD = "day week wk kw cw month shift tag woche monat schicht jour semaine mois día semana"
MONEY = "cost price *kosten coût costo"
MASS = "kg g t lb ton tonne gram kilo kilogram pound oz кг"

# The title of a table of set-ups, and the columns of a list of them.
SETUP = """
setup changeover *rüst* *ruest* umstell* réglage changement preparación cambio preparação troca attrezzaggio
omstel* przezbroj* seřízení ställtid* *наладк* 换型 换模 換線 段取 셋업
"""
BEFORE = f"{FROM} previous prev predecessor preceding vorgänger précédent anterior"
AFTER = f"{TO} next successor following nachfolger suivant siguiente"

# Words in such a title that name no machine, that may follow a machine's name, and that mean all machines.
ABOUT_A_CHART = f"""
{SETUP} {TIME} {FILLER} {RESOURCE} {BEFORE} {AFTER} {FACTS["families"]}
m on at by and *matrix *tabelle table chart list sheet data row column sequence dependent families familien
product part item type group name id code change für und zwischen pour et entre y
"""
WORKPLACE = "booth line shop area room bay department dept kabine linie anlage abteilung atelier ligne línea"
EVERY = "all every alle toutes tous todas todos tutte tutti wszystkie все"
